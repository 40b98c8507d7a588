import type { Location, ObjectInfo, ObjectSummary, VerifiedBody } from "../s3/object.ts";
import type { RangeRequest } from "../s3/range.ts";

export interface StoredObject {
  /** Describes the very version that `body` comes from, even if the object is replaced in mid-read. */
  readonly info: ObjectInfo;
  /**
   * The whole object, or what `resolveRange(range, info.size)` selects: no bytes at all if that is nothing.
   * The caller reads a stream to its end or cancels it.
   */
  readonly body: Uint8Array | ReadableStream<Uint8Array>;
}

export interface PutOptions {
  readonly headers: ObjectInfo["headers"];
}

export interface ListOptions {
  readonly prefix: string;
  /** Keys that hold this after `prefix` are rolled up into one common prefix. "" rolls up nothing. */
  readonly delimiter: string;
  /** Only keys that sort after this are looked at. */
  readonly startAfter?: string | undefined;
  /** The last entry of the page before, key or common prefix. Only entries that sort after it are returned. */
  readonly resumeAfter?: string | undefined;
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
export interface ObjectStore {
  /** Names the store in refusals. */
  readonly name: string;
  /** Replaces the object in one step, once the body has verified. When this resolves, the write is durable. */
  put(location: Location, key: string, body: VerifiedBody, options: PutOptions): Promise<ObjectInfo>;
  get(location: Location, key: string, range?: RangeRequest): Promise<StoredObject | undefined>;
  head(location: Location, key: string): Promise<ObjectInfo | undefined>;
  /** Succeeds whether or not the object exists. */
  delete(location: Location, key: string): Promise<void>;
  list(location: Location, options: ListOptions): Promise<Listing>;
  /** The master keys that stored objects depend on. Only a store that encrypts under them has this and `rewrapKeys`. */
  masterKeyIds?(): string[];
  /** Moves up to `limit` content keys under the first master key, and counts those that are still under another. */
  rewrapKeys?(limit: number): Promise<{ readonly rewrapped: number; readonly remaining: number }>;
}
