const STRICT_UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function isAscii(text: string): boolean {
  return !/[\x80-\uffff]/.test(text);
}

/** Decodes UTF-8, or gives `undefined` for bytes that are not UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return STRICT_UTF8.decode(bytes);
  } catch {
    return undefined;
  }
}

/**
 * Decodes text only if it is the one spelling that an encoder would write for its bytes. `Buffer` alone skips stray
 * characters, takes either alphabet and ignores spare bits, which would give one value many spellings.
 */
export function decodeCanonical(text: string, encoding: "base64" | "base64url"): Buffer | undefined {
  const bytes = Buffer.from(text, encoding);
  return bytes.toString(encoding) === text ? bytes : undefined;
}

/**
 * Decodes a file that a person saved: UTF-8 or UTF-16, with or without a byte-order mark. Gives `undefined` for
 * anything else, since guessing at a legacy code page could change a name in a policy without anyone noticing.
 */
export function decodeTextFile(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  // Every file that we read starts with an ASCII character, so UTF-16 without a mark has a zero in its first two bytes.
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
