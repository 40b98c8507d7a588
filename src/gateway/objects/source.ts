import type { Authorized } from "../../auth/authorize.ts";
import { ServiceError } from "../../base/errors.ts";
import type { LogFields } from "../../base/log.ts";
import { MAX_WRITE_BYTES } from "../../s3/body.ts";
import { isComposite } from "../../s3/combine.ts";
import { withComputedChecksum } from "../../s3/computed-checksum.ts";
import type { ChecksumAlgorithm, ObjectInfo, VerifiedBody } from "../../s3/object.ts";
import { judgeCopySource } from "../../s3/preconditions.ts";
import { parseCopyRange } from "../../s3/range.ts";
import type { HandlerServices } from "../handler.ts";

/** One version of a copy's source, which meets the request's conditions. */
export interface OpenSource {
  readonly info: ObjectInfo;
  /** The bytes to copy, with a checksum of this algorithm. Call it once. */
  body(algorithm: ChecksumAlgorithm | undefined): VerifiedBody;
}

/** The source that authorization has allowed, which goes into the audit log beside the destination. */
export function sourceOf({ source, operation }: Authorized, audit: LogFields): NonNullable<Authorized["source"]> {
  if (!source) throw new Error(`The row of ${operation.name} names no source.`);
  Object.assign(audit, { from_bucket: source.access.bucket.name, from_object: source.key });
  return source;
}

/** Streams through the gateway, so that a copy works on every store, and between any two encryptions. */
export async function copyFromSource<Result>(
  call: Authorized,
  { store }: HandlerServices,
  audit: LogFields,
  write: (source: OpenSource) => Promise<Result>,
): Promise<Result> {
  const { request, confirm } = call;
  if (!confirm) throw new Error("A copy must be authorized by authorizeStreaming.");
  const { headers } = request;
  const { access, key, kmsKeys } = sourceOf(call, audit);
  const range = parseCopyRange(headers.get("x-amz-copy-source-range"));
  const object = await store.get(access.bucket.location, key, range, kmsKeys);
  if (!object) throw new ServiceError("NoSuchKey", "The source of the copy does not exist.");

  const { info, body } = object;
  const reader = (body instanceof Uint8Array ? new Blob([body]).stream() : body).getReader();
  try {
    judgeCopySource(headers, info);
    const size = sizeOfCopy(info, range);
    const chunks = exactly(size, reader, async () => {
      await confirm();
      // The source's key may have been disabled since it was opened.
      if (info.kmsKeyId !== undefined) await kmsKeys(info.kmsKeyId);
    });
    return await write({ info, body: (algorithm) => bodyOfCopy(info, size, chunks, algorithm) });
  } finally {
    // This can only fail on a stream that has failed already, and the write has reported that.
    await reader.cancel().catch(() => {});
  }
}

function sizeOfCopy(source: ObjectInfo, range: ReturnType<typeof parseCopyRange>): number {
  if (range && range.last >= source.size) {
    throw new ServiceError("InvalidArgument", `x-amz-copy-source-range ends beyond the source's ${source.size} bytes.`);
  }
  const size = range ? range.last - range.first + 1 : source.size;
  if (size <= MAX_WRITE_BYTES) return size;
  throw new ServiceError(
    "InvalidRequest",
    `One request copies ${MAX_WRITE_BYTES} bytes at most. Copy ranges as parts.`,
  );
}

function bodyOfCopy(
  source: ObjectInfo,
  size: number,
  chunks: VerifiedBody["chunks"],
  algorithm: ChecksumAlgorithm | undefined,
): VerifiedBody {
  const { checksum } = source;
  const isKnown = checksum && checksum.algorithm === algorithm && !isComposite(checksum) && size === source.size;
  const body = { size, chunks, checksum: () => (isKnown ? checksum : undefined) };
  return algorithm && !isKnown ? withComputedChecksum(body, algorithm) : body;
}

/** A store may commit as soon as it has `size` bytes, so the last ones wait for the source's end and for `atEnd`. */
async function* exactly(
  size: number,
  reader: ReadableStreamDefaultReader<Uint8Array>,
  atEnd: () => Promise<void>,
): AsyncGenerator<Uint8Array> {
  let received = 0;
  let last: Uint8Array | undefined;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    received += next.value.length;
    if (received < size) yield next.value;
    else last ??= next.value;
  }
  if (received !== size) throw new Error(`The store gave ${received} bytes of a copy's source, not ${size}.`);
  await atEnd();
  if (last?.length) yield last;
}
