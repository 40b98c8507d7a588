import type { R2Bucket, R2ListOptions, R2Object } from "@cloudflare/workers-types";
import { sha256Hex } from "../../base/crypto.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Location } from "../../s3/object.ts";
import { timeOfId } from "../record-ids.ts";
import { throwFault } from "./faults.ts";

const MAX_NAME_BYTES = 1024;

/** DEL is the last ASCII character, so it sorts where the character that ended a stem would. */
export const FOLD_MARK = "\x7f";
const FOLD_SUFFIX_BYTES = FOLD_MARK.length + 64;

/**
 * The store's own records lie under this. No key leads there, even from an empty location prefix: in the name of a key
 * only a hash follows the mark, and no location's prefix may begin with it.
 */
export const RESERVED_ROOT = `${FOLD_MARK}bucketpass/`;

/**
 * Turns the keys of one location into the names of R2 objects.
 *
 * A *plain* key is its own name. R2 cannot take every key that way: its 1,024 bytes include the location's prefix, and
 * it treats names with the same NFC form as one object. Any other key is *folded* into its stem, the mark and its
 * SHA-256. No plain key holds the mark and every name is in NFC, so two keys never share an object.
 */
export class Names {
  /** What R2 sees in front of every name. */
  readonly root: string;
  readonly #maxPlainBytes: number;

  constructor({ bucket, prefix }: Location) {
    this.root = prefix;
    this.#maxPlainBytes = MAX_NAME_BYTES - FOLD_SUFFIX_BYTES - Buffer.byteLength(prefix);

    if (bucket !== "") throw unsupported("reaches only the bucket that it is bound to");
    if (this.#maxPlainBytes < 0) throw unsupported("has no room for keys under so long a location prefix");
    if (prefix.startsWith(FOLD_MARK)) throw unsupported("keeps location prefixes that begin with U+007F for itself");
    // Two prefixes that differ only in their normal form would be one location to R2.
    if (!isNfc(prefix)) throw unsupported("needs a location prefix in Unicode form NFC");
  }

  /** Every beginning of a plain key is plain too. */
  isPlain(key: string): boolean {
    return Buffer.byteLength(key) <= this.#maxPlainBytes && !key.includes(FOLD_MARK) && isNfc(key);
  }

  /** The longest plain beginning of a text. R2 can neither refuse it nor move it by normalizing it. */
  plainPart(text: string): string {
    if (this.isPlain(text)) return text;
    let part = "";
    for (const character of text) {
      if (!this.isPlain(part + character)) break;
      part += character;
    }
    return part;
  }

  /** The beginning of a key that folding keeps: its ASCII characters below the mark, as far as there is room. */
  stem(key: string): string {
    const end = key.search(/[\x7f-\uffff]/);
    return key.slice(0, Math.min(end === -1 ? key.length : end, this.#maxPlainBytes));
  }

  /** The whole name in R2, root included. */
  of(key: string): string {
    return this.root + (this.isPlain(key) ? key : this.stem(key) + FOLD_MARK + sha256Hex(key));
  }

  /** What a folded name leaves out of its key, which the object's metadata must keep. */
  tail(key: string): string | undefined {
    return this.isPlain(key) ? undefined : key.slice(this.stem(key).length);
  }

  /** The key behind a name, or `undefined` for an object that some other writer put where no key leads. */
  keyOf(name: string, tail: string | undefined): string | undefined {
    const relative = name.slice(this.root.length);
    const key = relative.includes(FOLD_MARK) ? this.stem(relative) + (tail ?? "") : relative;
    return key !== "" && this.of(key) === name ? key : undefined;
  }
}

function isNfc(text: string): boolean {
  return text.normalize("NFC") === text;
}

function unsupported(reason: string): ServiceError {
  return new ServiceError("NotImplemented", `The R2 store ${reason}.`);
}

/** The most names that R2 lists or deletes in one call. */
export const MAX_BATCH = 1000;

/** The binding takes `include`, although its types leave it out. */
export type BatchRequest = R2ListOptions & { include?: ("customMetadata" | "httpMetadata")[] };

/** Every object that a request selects, in the order of their names, in as many batches as the caller reads. */
export async function* batches(bucket: R2Bucket, request: BatchRequest): AsyncGenerator<R2Object[]> {
  let cursor: string | undefined;
  do {
    const batch = await bucket.list({ limit: MAX_BATCH, ...request, cursor }).catch(throwFault);
    if (batch.objects.length > 0) yield batch.objects;
    cursor = batch.truncated ? batch.cursor : undefined;
  } while (cursor !== undefined);
}

/** The oldest ids in a folder whose names are ids, as far as they were made before the given time. */
export async function idsBefore(bucket: R2Bucket, folder: string, before: number, limit: number): Promise<string[]> {
  for await (const objects of batches(bucket, { prefix: folder, limit })) {
    return objects.map(({ key }) => key.slice(folder.length)).filter((id) => timeOfId(id) < before);
  }
  return [];
}
