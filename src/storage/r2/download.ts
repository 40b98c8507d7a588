import type { R2Bucket, R2Range } from "@cloudflare/workers-types";
import { type RangeRequest, resolveRange } from "../../s3/range.ts";
import type { StoredObject } from "../store.ts";
import { throwFault } from "./faults.ts";
import { readInfo } from "./metadata.ts";

/** One call to R2, which gives the description and the bytes of one version. Only a range that misses takes two. */
export async function download(
  bucket: R2Bucket,
  name: string,
  key: string,
  range: RangeRequest | undefined,
): Promise<StoredObject | undefined> {
  try {
    const object = await bucket.get(name, range && { range: toR2Range(range) });
    // workerd's stream is the standard one; only its type declaration differs from Node's.
    return object ? { info: readInfo(key, object), body: object.body as ReadableStream<Uint8Array> } : undefined;
  } catch (error) {
    if (!range) throwFault(error);

    // R2 refuses a range that misses, and the caller needs the size for its 416. The size also tells whether that was
    // the cause, which the error does not: local workerd gives no code when the range starts right at the end.
    const object = await bucket.head(name).catch(throwFault);
    if (!object) return undefined;
    if (resolveRange(range, object.size)) throwFault(error);
    return { info: readInfo(key, object), body: new Uint8Array() };
  }
}

function toR2Range(range: RangeRequest): R2Range {
  if ("suffixLength" in range) return { suffix: range.suffixLength };
  if (range.last === undefined) return { offset: range.first };
  return { offset: range.first, length: range.last - range.first + 1 };
}
