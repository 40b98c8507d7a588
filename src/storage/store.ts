import type { RingKey } from "../base/key-ring.ts";
import type { Location, ObjectInfo, ObjectPart, ObjectSettings, ObjectSummary, VerifiedBody } from "../s3/object.ts";
import type { RangeRequest } from "../s3/range.ts";
import type { WriteConditions } from "../s3/write-conditions.ts";
import type { Feature } from "./features.ts";
import type { UploadStore } from "./upload-store.ts";

export interface StoredObject {
  /** Describes the very version that `body` comes from, even if the object is replaced in mid-read. */
  readonly info: ObjectInfo;
  /**
   * The whole object, or what `resolveRange(range, info.size)` selects: no bytes at all if that is nothing.
   * The caller reads a stream to its end or cancels it.
   */
  readonly body: Uint8Array | ReadableStream<Uint8Array>;
}

/** Gives a named key, or throws a `ServiceError` if the key is disabled or the caller may not use it. */
export type KmsKeys = (id: string) => Promise<RingKey>;

export interface WriteOptions {
  /** Judged on the object that the write would replace, in one step with the write. */
  readonly conditions?: WriteConditions | undefined;
  readonly kmsKeys?: KmsKeys | undefined;
}

export interface PutOptions extends ObjectSettings, WriteOptions {}

export interface RenameOptions extends WriteOptions {
  readonly sourceConditions?: WriteConditions | undefined;
  /**
   * A repeat of a rename that succeeded with this token, within a day, succeeds and does nothing. The same token with
   * other keys or conditions is `IdempotencyParameterMismatch`.
   */
  readonly clientToken?: string | undefined;
}

export interface ListOptions {
  readonly prefix: string;
  /** Keys that hold this after `prefix` are rolled up into one common prefix. "" rolls up nothing. */
  readonly delimiter: string;
  /**
   * Only entries that sort after this are returned. As on S3, a common prefix is judged by its own text, so one that
   * does not sort after this is left out with all its keys. The next page starts after the `resumeAfter` of the last.
   */
  readonly startAfter?: string | undefined;
  /** Objects and common prefixes together; from 1 to 1,000. */
  readonly limit: number;
}

/** Entries come in the order of their UTF-8 bytes. */
export interface Listing {
  readonly objects: readonly ObjectSummary[];
  readonly commonPrefixes: readonly string[];
  /** The last entry of this page, if more follow. */
  readonly resumeAfter: string | undefined;
}

/**
 * Keeps objects. Keys are opaque, well-formed text of 1 to 1,024 UTF-8 bytes, relative to the location; no key reaches
 * outside it. A store that is out of reach throws `ServiceUnavailable`, and passes on what a body throws unchanged.
 */
export interface ObjectStore extends UploadStore {
  /** Names the store in refusals. */
  readonly name: string;
  /** What it can do beyond the basics. Asked for anything else, it throws `NotImplemented` and changes nothing. */
  readonly features: ReadonlySet<Feature>;
  /** Replaces the object in one step, once the body has verified. When this resolves, the write is durable. */
  put(location: Location, key: string, body: VerifiedBody, options: PutOptions): Promise<ObjectInfo>;
  /**
   * Adds to an object whose size is `offset`, or throws `InvalidWriteOffset`; at offset 0 it makes a missing one. An
   * object keeps its settings, and its checksum only where `appendChecksum` can extend it. `TooManyParts` at 10,000.
   */
  append(location: Location, key: string, offset: number, body: VerifiedBody, options: PutOptions): Promise<ObjectInfo>;
  get(location: Location, key: string, range?: RangeRequest, kmsKeys?: KmsKeys): Promise<StoredObject | undefined>;
  head(location: Location, key: string): Promise<ObjectInfo | undefined>;
  /** One version of an object with its parts, in order. An object that was written in one request has none. */
  parts(location: Location, key: string): Promise<{ info: ObjectInfo; parts: readonly ObjectPart[] } | undefined>;
  /** Without conditions, succeeds whether or not the object exists. */
  delete(location: Location, key: string, conditions?: WriteConditions): Promise<void>;
  /** Deletes up to 1,000 objects in one call. A store has this where a call for each would cost too much. */
  deleteAll?(location: Location, keys: readonly string[]): Promise<void>;
  /** Moves an object in one step, with its ETag and time, over whatever is at `to`. `NoSuchKey` if there is none. */
  rename(location: Location, from: string, to: string, options: RenameOptions): Promise<void>;
  list(location: Location, options: ListOptions): Promise<Listing>;
  /** The master keys that stored objects depend on. Only a store that encrypts under them has this and `rewrapKeys`. */
  masterKeyIds?(): string[];
  /** Moves up to `limit` content keys under the first master key, and counts those that are still under another. */
  rewrapKeys?(limit: number): Promise<{ readonly rewrapped: number; readonly remaining: number }>;
}
