// Maps keys to the names of R2 objects, and lists names in batches.
import type { R2Bucket, R2ListOptions, R2Object } from "@cloudflare/workers-types";
import { sha256Hex } from "../../base/crypto.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Location } from "../../s3/object.ts";
import { timeOfId } from "../record-ids.ts";
import { throwFault } from "./faults.ts";

const MAX_NAME_BYTES = 1024;

/**
 * DEL is the last ASCII character, so it sorts after every character that could continue a stem, as the non-ASCII
 * character that it replaces does.
 */
export const FOLD_MARK = "\x7f";
const FOLD_SUFFIX_BYTES = FOLD_MARK.length + 64;

/**
 * The store's own records are under this prefix. No key maps to it, even with an empty location prefix: in a key's name
 * only a hash follows the mark, and no location's prefix may begin with the mark.
 */
export const RESERVED_ROOT = `${FOLD_MARK}bucketpass/`;

/**
 * Maps the keys of one location to the names of R2 objects.
 *
 * A *plain* key is used as its own name. That does not work for every key: R2's limit of 1,024 bytes includes the
 * location's prefix, and R2 treats names with the same NFC form as one object. Any other key is *folded*: its name is
 * its stem, `FOLD_MARK` and its SHA-256. No plain key contains the mark and every name is in NFC, so two keys never
 * share an object.
 */
export class Names {
  /** The prefix of every name in R2. */
  readonly root: string;
  readonly #maxPlainBytes: number;

  constructor({ bucket, prefix }: Location) {
    this.root = prefix;
    this.#maxPlainBytes = MAX_NAME_BYTES - FOLD_SUFFIX_BYTES - Buffer.byteLength(prefix);

    if (bucket !== "") throw unsupported("can use only the bucket that it is bound to");
    if (this.#maxPlainBytes < 0) throw unsupported("has no room for keys, because the location prefix is too long");
    if (prefix.startsWith(FOLD_MARK)) throw unsupported("reserves location prefixes that begin with U+007F");
    // Two prefixes that differ only in their normal form would be one location to R2.
    if (!isNfc(prefix)) throw unsupported("needs a location prefix in Unicode form NFC");
  }

  /** Every prefix of a plain key is plain too. */
  isPlain(key: string): boolean {
    return Buffer.byteLength(key) <= this.#maxPlainBytes && !key.includes(FOLD_MARK) && isNfc(key);
  }

  /** The longest plain prefix of a text. R2 will neither refuse it nor change its sort position by normalizing it. */
  plainPart(text: string): string {
    if (this.isPlain(text)) return text;
    let part = "";
    for (const character of text) {
      if (!this.isPlain(part + character)) break;
      part += character;
    }
    return part;
  }

  /** The part of a key that stays in its folded name: the leading ASCII characters below the mark, as many as fit. */
  stem(key: string): string {
    const end = key.search(/[\x7f-\uffff]/);
    return key.slice(0, Math.min(end === -1 ? key.length : end, this.#maxPlainBytes));
  }

  /** The whole name in R2, root included. */
  of(key: string): string {
    return this.root + (this.isPlain(key) ? key : this.stem(key) + FOLD_MARK + sha256Hex(key));
  }

  /** The part of a key that its folded name leaves out. It must be stored in the object's metadata. */
  tail(key: string): string | undefined {
    return this.isPlain(key) ? undefined : key.slice(this.stem(key).length);
  }

  /** The key for a name, or `undefined` if no key maps to that name, as when another tool wrote the object. */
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

/** Lists the objects that a request selects, sorted by name. Each batch is fetched only when the caller asks for it. */
export async function* batches(bucket: R2Bucket, request: BatchRequest): AsyncGenerator<R2Object[]> {
  let cursor: string | undefined;
  do {
    const batch = await bucket.list({ limit: MAX_BATCH, ...request, cursor }).catch(throwFault);
    if (batch.objects.length > 0) yield batch.objects;
    cursor = batch.truncated ? batch.cursor : undefined;
  } while (cursor !== undefined);
}

/** Returns the oldest ids that were created before the given time, from a folder whose objects are named by id. */
export async function idsBefore(bucket: R2Bucket, folder: string, before: number, limit: number): Promise<string[]> {
  for await (const objects of batches(bucket, { prefix: folder, limit })) {
    return objects.map(({ key }) => key.slice(folder.length)).filter((id) => timeOfId(id) < before);
  }
  return [];
}
