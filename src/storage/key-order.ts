/** The order of every listing. JavaScript's own compares UTF-16, which differs beyond U+FFFF. */
export function compareUtf8(left: string, right: string): number {
  return Buffer.compare(Buffer.from(left), Buffer.from(right));
}
