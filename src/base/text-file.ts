import { decodeUtf8 } from "./encoding.ts";

/**
 * Decodes a file that a person saved: UTF-8 or UTF-16, with or without a byte-order mark. Gives `undefined` for
 * anything else, since guessing at a legacy code page could change a name in a policy without anyone noticing.
 */
export function decodeTextFile(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  // Without a mark, UTF-16 shows by a zero beside the first character, which is ASCII in every file that we read.
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const text = littleEndian || bigEndian ? decodeUtf16(bytes, bigEndian) : decodeUtf8(bytes);
  return text?.replace(/^\uFEFF/, "");
}

function decodeUtf16(bytes: Uint8Array, bigEndian: boolean): string | undefined {
  if (bytes.length % 2 !== 0) return undefined;
  const copy = Buffer.from(bytes);
  const text = (bigEndian ? copy.swap16() : copy).toString("utf16le");
  return text.isWellFormed() ? text : undefined;
}
