import { createHash, type Hash, randomUUID } from "node:crypto";
import type { R2Bucket, R2MultipartUpload, R2Object, R2UploadedPart } from "@cloudflare/workers-types";
import { ServiceError } from "../../base/errors.ts";
import type { Part, VerifiedBody } from "../../s3/object.ts";
import { throwFault } from "./faults.ts";
import { readChecksum, toR2Metadata } from "./metadata.ts";
import { batches, MAX_BATCH, RESERVED_ROOT } from "./names.ts";
import { unchangedSince } from "./put.ts";
import type { Staging } from "./staging.ts";
import { type SizedBody, send } from "./staging.ts";

const NUMBER_DIGITS = 5;

interface PartRecord {
  readonly part: Part;
  /** The ETag that R2 returned for this part, which it needs to complete the upload. It need not be the part's MD5. */
  readonly receipt: string;
}

/**
 * The binding cannot list an upload's parts. So each part has a record: a small object whose metadata, which R2 does
 * list, describes the part.
 */
export class Parts {
  readonly #bucket: R2Bucket;
  readonly #staging: Staging;

  constructor(bucket: R2Bucket, staging: Staging) {
    this.#bucket = bucket;
    this.#staging = staging;
  }

  async put(id: string, target: R2MultipartUpload, number: number, body: VerifiedBody): Promise<Part> {
    const name = recordName(id, number);
    const earlier = await this.#bucket.head(name).catch(throwFault);
    const transfer = (sized: SizedBody) => sendPart(target, number, sized);
    // R2 may lose a part when an attempt to replace it fails, so a replacement is sent only once it has been verified.
    const partFields = await (earlier ? this.#staging.verified(body, transfer) : this.#staging.sized(body, transfer));

    // If another request has recorded this part meanwhile, we cannot tell whose bytes R2 holds, so the client must send
    // the part again. The random content gives each record its own ETag, which the condition needs.
    const customMetadata = {
      ...toR2Metadata({ headers: {}, checksum: body.checksum() }).customMetadata,
      ...partFields,
    };
    const options = { customMetadata, onlyIf: unchangedSince(earlier) };
    const record = await this.#bucket.put(name, randomUUID(), options).catch(throwFault);
    if (!record) {
      throw new ServiceError("ServiceUnavailable", `Two requests sent part ${number} at once. Send it again.`);
    }
    return readRecord(record).part;
  }

  async list(id: string, { after, limit }: { after: number; limit: number }): Promise<PartRecord[]> {
    const records: PartRecord[] = [];
    const found = batches(this.#bucket, {
      prefix: folderOf(id),
      startAfter: recordName(id, Math.min(after, 10 ** NUMBER_DIGITS - 1)),
      limit: Math.min(Math.max(limit, 1), MAX_BATCH),
      include: ["customMetadata"],
    });
    for await (const batch of found) {
      records.push(...batch.map(readRecord));
      if (records.length >= limit) break;
    }
    return records.slice(0, limit);
  }

  async forget(id: string): Promise<void> {
    for await (const batch of batches(this.#bucket, { prefix: folderOf(id) })) {
      await this.#bucket.delete(batch.map(({ key }) => key)).catch(throwFault);
    }
  }
}

/** R2 checks the receipts atomically with the completion, so a part that is replaced after this check is caught too. */
export function receiptsFor(parts: readonly Part[], records: readonly PartRecord[]): R2UploadedPart[] {
  const byNumber = new Map(records.map((record) => [record.part.number, record]));
  return parts.map(({ number, etag }) => {
    const record = byNumber.get(number);
    if (record?.part.etag !== etag) {
      throw new ServiceError("InvalidPart", `Part ${number} is missing, or has been sent again with other bytes.`);
    }
    return { partNumber: number, etag: record.receipt };
  });
}

/** From https://developers.cloudflare.com/r2/objects/multipart-objects/. S3 has no such rule. */
export function checkEqualSizes(parts: readonly Part[]): void {
  const [first] = parts;
  if (!first) return;
  const odd = parts.find((part) => (part === parts.at(-1) ? part.size > first.size : part.size !== first.size));
  if (!odd) return;
  throw new ServiceError(
    "NotImplemented",
    "The R2 store needs parts of one size, and only the last may be smaller. " +
      `Part ${first.number} has ${first.size} bytes and part ${odd.number} has ${odd.size}.`,
  );
}

function folderOf(id: string): string {
  return `${RESERVED_ROOT}parts/${id}/`;
}

function recordName(id: string, number: number): string {
  return folderOf(id) + String(number).padStart(NUMBER_DIGITS, "0");
}

function readRecord(record: R2Object): PartRecord {
  const { size, md5 = "", receipt = "" } = record.customMetadata ?? {};
  const part = {
    number: Number(record.key.slice(-NUMBER_DIGITS)),
    size: Number(size),
    etag: md5,
    checksum: readChecksum(record),
    modifiedAt: record.uploaded.getTime(),
  };
  return { part, receipt };
}

async function sendPart(target: R2MultipartUpload, number: number, { size, chunks }: SizedBody) {
  const md5 = createHash("md5");
  const body = { size, chunks: hashed(chunks, md5) };
  const { etag } = await send(body, (value) => target.uploadPart(number, value).catch(throwFault));
  return { size: String(size), md5: md5.digest("hex"), receipt: etag };
}

async function* hashed(chunks: SizedBody["chunks"], hash: Hash): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
}
