import type { Checksum, Location, ObjectInfo, Part, Upload, UploadSettings, VerifiedBody } from "../s3/object.ts";
import type { KmsKeys, WriteOptions } from "./store.ts";

export interface ListUploadsOptions {
  readonly prefix: string;
  readonly delimiter: string;
  /** Only what sorts after this key or common prefix, and with `uploadIdMarker` also that key's later uploads. */
  readonly keyMarker?: string | undefined;
  readonly uploadIdMarker?: string | undefined;
  /** Uploads and common prefixes together; from 1 to 1,000. */
  readonly limit: number;
}

/** In the order of their keys' UTF-8 bytes, and those of one key in the order of their ids, which is that of their age. */
export interface UploadListing {
  readonly uploads: readonly Upload[];
  readonly commonPrefixes: readonly string[];
  /** The markers of the next page, if one follows. */
  readonly next: { readonly keyMarker: string; readonly uploadIdMarker: string | undefined } | undefined;
}

/** The object that an upload becomes. The gateway has checked the parts' order and sizes, and worked out the rest. */
export interface Completion extends WriteOptions {
  /** As `listParts` gave them. If one has been sent again with other bytes since, the answer is `InvalidPart`. */
  readonly parts: readonly Part[];
  /** S3's ETag for these parts. A store that makes ETags itself may give the object another. */
  readonly etag: string;
  readonly checksum: Checksum | undefined;
}

/** Multipart uploads. Once an upload is completed, aborted or expired, every call on it is `NoSuchUpload`. */
export interface UploadStore {
  createUpload(location: Location, key: string, settings: UploadSettings): Promise<Upload>;
  /** Finds an upload only under the location and key that it was made for. `id` is any text that a client sent. */
  findUpload(location: Location, key: string, id: string): Promise<Upload | undefined>;
  /** Replaces an earlier part of that number in one step, once the body has verified. */
  putPart(location: Location, upload: Upload, number: number, body: VerifiedBody, kmsKeys?: KmsKeys): Promise<Part>;
  /** Up to `limit` parts whose number is over `after`, in order. The limit may be as high as 10,000. */
  listParts(location: Location, upload: Upload, page: { after: number; limit: number }): Promise<Part[]>;
  listUploads(location: Location, options: ListUploadsOptions): Promise<UploadListing>;
  /** Replaces the object in one step, and drops the parts that are not named. After a refusal the upload goes on. */
  completeUpload(location: Location, upload: Upload, completion: Completion): Promise<ObjectInfo>;
  abortUpload(location: Location, upload: Upload): Promise<void>;
  /** Aborts a bounded batch of the uploads, in any location, that began before this time. Gives their number. */
  expireUploads(before: number): Promise<number>;
}
