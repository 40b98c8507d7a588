import type { ObjectInfo } from "../../s3/object.ts";
import { type RangeRequest, resolveRange } from "../../s3/range.ts";
import type { StoredObject } from "../store.ts";
import { discard, readFailure, succeeded } from "./answers.ts";
import type { Call, UpstreamClient } from "./client.ts";
import { refusal, unavailable } from "./faults.ts";
import { readInfo } from "./metadata.ts";
import type { Address } from "./names.ts";
import type { Answer, HeaderValues } from "./transport.ts";

const NO_BYTES = new Uint8Array();

export async function head(client: UpstreamClient, address: Address, key: string): Promise<ObjectInfo | undefined> {
  const answer = await read(client, { method: "HEAD", ...address, headers: readHeaders(client) });
  if (answer.status !== 200 && answer.status !== 404) throw refusal(await readFailure(answer));
  await discard(answer);
  return answer.status === 200 ? describe(client, key, answer).info : undefined;
}

/** One request, which gives the description and the bytes of one version. A range that misses takes two. */
export async function get(
  client: UpstreamClient,
  address: Address,
  key: string,
  range: RangeRequest | undefined,
): Promise<StoredObject | undefined> {
  const headers = range ? { ...readHeaders(client), range: rangeHeader(range) } : readHeaders(client);
  const answer = await read(client, { method: "GET", bucket: address.bucket, name: address.name, headers });
  if (succeeded(answer)) return open(client, key, answer, range);

  const failure = await readFailure(answer);
  if (failure.code === "NoSuchKey") return undefined;
  if (failure.status !== 416 || !range) throw refusal(failure);

  // The caller needs the size for its own 416. If the range fits after all, the object has been replaced meanwhile.
  const info = await head(client, address, key);
  if (info && resolveRange(range, info.size)) throw refusal(failure);
  return info && { info, body: NO_BYTES };
}

async function read(client: UpstreamClient, call: Call): Promise<Answer> {
  const answer = await readAsStored(client, call);
  if (answer) return answer;
  throw unavailable(new Error("The upstream does not give an object as it is stored, with its length."));
}

/**
 * R2 and Google Cloud Storage decompress an object with `Content-Encoding: gzip` unless the request accepts gzip. But
 * R2 compresses other objects if it does, so gzip is accepted only in a second request, after a changed answer.
 */
export async function readAsStored(client: UpstreamClient, call: Call): Promise<Answer | undefined> {
  const plain = await client.send(call);
  if (!isTranscoded(plain)) return plain;
  await discard(plain);
  const encoded = await client.send({ ...call, acceptsGzip: true });
  if (!isTranscoded(encoded)) return encoded;
  await discard(encoded);
  return undefined;
}

/** Whoever changes a body on its way drops its length or weakens its ETag. Google also names the stored encoding. */
function isTranscoded(answer: Answer): boolean {
  const { headers } = answer;
  if (!succeeded(answer)) return false;
  if (headers["content-length"] === undefined || headers.etag?.startsWith("W/")) return true;
  return headers["x-goog-stored-content-encoding"] === "gzip" && headers["content-encoding"] === undefined;
}

/** The gateway works out the reply's Content-Range by itself, so the upstream must have sent just those bytes. */
async function open(client: UpstreamClient, key: string, answer: Answer, range: RangeRequest | undefined) {
  try {
    const { info, offset, length } = describe(client, key, answer);
    const wanted = range ? resolveRange(range, info.size) : { offset: 0, length: info.size };
    if (wanted?.offset === offset && wanted.length === length) return { info, body: answer.body };
    if (wanted) throw unavailable(new Error("The upstream sent another range than it was asked for."));
    await discard(answer);
    return { info, body: NO_BYTES };
  } catch (error) {
    await discard(answer);
    throw error;
  }
}

/** The object, and which of its bytes the answer has. */
function describe({ config }: UpstreamClient, key: string, { status, headers }: Answer) {
  const length = Number(headers["content-length"]);
  const contentRange = /^bytes (\d+)--?\d+\/(\d+)$/.exec(headers["content-range"] ?? "");
  const [offset, size] = status === 206 ? [Number(contentRange?.[1]), Number(contentRange?.[2])] : [0, length];
  return { info: readInfo(config, key, headers, size), offset, length };
}

function readHeaders({ config }: UpstreamClient): HeaderValues {
  return config.features.has("checksums") ? { "x-amz-checksum-mode": "ENABLED" } : {};
}

function rangeHeader(range: RangeRequest): string {
  return "suffixLength" in range ? `bytes=-${range.suffixLength}` : `bytes=${range.first}-${range.last ?? ""}`;
}
