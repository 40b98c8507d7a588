import type { Upload } from "./object.ts";

/**
 * The id that clients see: the store's own, and the time at which the upload began. A store forgets an upload once it is
 * complete, and the time is then what tells its object from an older one with the same bytes.
 */
export function formatUploadId({ id, createdAt }: Pick<Upload, "id" | "createdAt">): string {
  return `${id}.${createdAt}`;
}

export function parseUploadId(text: string): Pick<Upload, "id" | "createdAt"> | undefined {
  const [, id, createdAt] = /^(.+)\.([1-9]\d{0,14})$/.exec(text) ?? [];
  return id === undefined ? undefined : { id, createdAt: Number(createdAt) };
}
