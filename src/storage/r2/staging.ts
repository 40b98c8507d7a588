import type { R2Bucket, R2MultipartUpload, R2UploadedPart } from "@cloudflare/workers-types";
import { ByteBuffer } from "../../base/byte-buffer.ts";
import type { VerifiedBody } from "../../s3/object.ts";
import { newId } from "../record-ids.ts";
import { throwFault } from "./faults.ts";
import { RESERVED_ROOT } from "./names.ts";
import { idsBefore, MAX_BATCH } from "./records.ts";
import { type SizedBody, send } from "./send.ts";

const STAGED = `${RESERVED_ROOT}staged/`;

/** What one body of unknown size holds in memory. S3's largest, 5 GiB, takes 640 such pieces, each a subrequest. */
const PIECE_BYTES = 8 * 1024 * 1024;

type Use<Result> = (body: SizedBody) => Promise<Result>;

/** Parks bodies in R2, where no key leads, until they have verified and their size is known. */
export class Staging {
  readonly #bucket: R2Bucket;
  readonly #now: () => number;

  constructor(bucket: R2Bucket, now: () => number) {
    this.#bucket = bucket;
    this.#now = now;
  }

  /** Gives `use` the body with its size. One whose size is known already just streams through. */
  sized<Result>(body: VerifiedBody, use: Use<Result>): Promise<Result> {
    return body.size === undefined ? this.verified(body, use) : use({ size: body.size, chunks: body.chunks });
  }

  /** Calls `use` only once the whole body has verified. */
  async verified<Result>(body: VerifiedBody, use: Use<Result>): Promise<Result> {
    const name = STAGED + newId(this.#now());
    const whole = await this.#receive(name, body);
    if (whole) return use(whole);

    try {
      const staged = await this.#bucket.get(name).catch(throwFault);
      if (!staged) throwFault(new Error("A staged body is gone."));
      return await use({ size: staged.size, chunks: readBack(staged.body) });
    } finally {
      // The outcome is settled, and `expire` removes what stays behind.
      await this.#bucket.delete(name).catch(() => {});
    }
  }

  /** Removes what interrupted requests have left. */
  async expire(before: number): Promise<void> {
    const ids = await idsBefore(this.#bucket, STAGED, before, MAX_BATCH);
    if (ids.length > 0) await this.#bucket.delete(ids.map((id) => STAGED + id)).catch(throwFault);
  }

  /** Reads the body to its end. Gives it back if it fits in one piece, and otherwise leaves it in R2 under `name`. */
  async #receive(name: string, body: VerifiedBody): Promise<SizedBody | undefined> {
    let upload: R2MultipartUpload | undefined;
    const parts: R2UploadedPart[] = [];
    try {
      for await (const { isLast, ...piece } of pieces(body.chunks)) {
        if (isLast && !upload) return piece;
        const target = upload ?? (await this.#bucket.createMultipartUpload(name).catch(throwFault));
        upload = target;
        parts.push(await send(piece, (value) => target.uploadPart(parts.length + 1, value).catch(throwFault)));
      }
      await upload?.complete(parts).catch(throwFault);
      return undefined;
    } catch (error) {
      // The first error is the one to report, and R2 drops an unfinished upload by itself after a week.
      await upload?.abort().catch(() => {});
      throw error;
    }
  }
}

/**
 * Cuts a body into pieces of one size, as R2 wants its parts. The last comes only once the body has ended well. Each is
 * overwritten when the next is asked for.
 */
async function* pieces(source: AsyncIterable<Uint8Array>): AsyncGenerator<SizedBody & { isLast: boolean }> {
  const buffer = new ByteBuffer(PIECE_BYTES);
  for await (const chunk of source) {
    for (let rest = buffer.fill(chunk); rest.length > 0; rest = buffer.fill(rest)) {
      yield { size: PIECE_BYTES, chunks: [buffer.bytes], isLast: false };
      buffer.clear();
    }
  }
  yield { size: buffer.bytes.length, chunks: [buffer.bytes], isLast: true };
}

/** A failure here is R2's, and must not pass for one of the client's body. */
async function* readBack(stream: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  try {
    yield* stream;
  } catch (error) {
    throwFault(error);
  }
}
