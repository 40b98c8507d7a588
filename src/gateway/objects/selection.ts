import { ServiceError } from "../../base/errors.ts";
import { checksumHeaders, partChecksumHeaders } from "../../s3/checksum.ts";
import { isComposite } from "../../s3/combine.ts";
import type { ObjectInfo } from "../../s3/object.ts";
import { type ByteRange, type RangeRequest, resolveRange } from "../../s3/range.ts";
import type { Layout } from "./stored.ts";

/** The bytes of an object that a read is answered with. */
export interface Selection {
  readonly status: 200 | 206;
  readonly headers: Record<string, string>;
  /** The headers of a checksum that covers just these bytes, since SDKs verify whichever one comes. */
  readonly checksum: Record<string, string>;
}

export function selectRange(info: ObjectInfo, asked: RangeRequest | undefined): Selection {
  if (!asked) return whole(info);
  const range = resolveRange(asked, info.size);
  if (range) return partial(info, range);
  throw new ServiceError("InvalidRange", `The range selects none of the object's ${info.size} bytes.`, {
    headers: { "content-range": `bytes */${info.size}` },
  });
}

/** Parts count from 1 without gaps, whatever numbers they were uploaded under. An object without parts is its own first. */
export function locatePart({ info, parts }: Layout, number: number): ByteRange | undefined {
  const sizes = parts.length === 0 ? [info.size] : parts.map(({ size }) => size);
  const length = sizes[number - 1];
  if (length === undefined) return undefined;
  return { offset: sizes.slice(0, number - 1).reduce((sum, size) => sum + size, 0), length };
}

export function selectPart(layout: Layout, number: number): Selection {
  const { info, parts } = layout;
  const range = locatePart(layout, number);
  if (!range) throw new ServiceError("InvalidPartNumber", `The object's last part is number ${parts.length || 1}.`);
  const selection = range.length === 0 ? empty(info) : partial(info, range);
  if (parts.length === 0) return selection;

  const headers = { ...selection.headers, "x-amz-mp-parts-count": String(parts.length) };
  if (!info.checksum || !isComposite(info.checksum)) return { ...selection, headers };
  const checksum = { ...partChecksumHeaders(parts[number - 1]?.checksum), "x-amz-checksum-type": "COMPOSITE" };
  return { ...selection, headers, checksum };
}

function whole({ size, checksum }: ObjectInfo): Selection {
  return { status: 200, headers: { "content-length": String(size) }, checksum: checksumHeaders(checksum) };
}

function partial({ size, checksum }: ObjectInfo, { offset, length }: ByteRange): Selection {
  return {
    status: 206,
    headers: { "content-range": `bytes ${offset}-${offset + length - 1}/${size}`, "content-length": String(length) },
    checksum: checksumHeaders(length === size ? checksum : undefined),
  };
}

/** Content-Range has no way to say "no bytes", and a 206 must have one. */
function empty(info: ObjectInfo): Selection {
  return info.size === 0 ? whole(info) : { status: 200, headers: { "content-length": "0" }, checksum: {} };
}
