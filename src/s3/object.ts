export const CHECKSUM_ALGORITHMS = ["CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"] as const;
export type ChecksumAlgorithm = (typeof CHECKSUM_ALGORITHMS)[number];

export interface Checksum {
  readonly algorithm: ChecksumAlgorithm;
  /** Base64, as on the wire. */
  readonly value: string;
}

/** Where a bucket's objects lie in the store. Every key of the bucket is kept under `prefix`. */
export interface Location {
  /** The store's own bucket, or "" for the one that the server is configured with. */
  readonly bucket: string;
  /** Empty, or ends in "/". */
  readonly prefix: string;
}

/** The location that a new bucket gets. Ids are never used again, so neither is the location. */
export function freshLocation(bucketId: string): Location {
  return { bucket: "", prefix: `.bucketpass/${bucketId}/` };
}

/** What a listing tells about an object. */
export interface ObjectSummary {
  readonly key: string;
  readonly size: number;
  /** Without quotes. The MD5 of the content, in hex, for an object that was written in one request. */
  readonly etag: string;
  /** Milliseconds since 1970. */
  readonly modifiedAt: number;
}

export interface ObjectInfo extends ObjectSummary {
  /** The headers that S3 stores (`content-type`, `x-amz-meta-*` and so on), by lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
  readonly checksum: Checksum | undefined;
}

/**
 * A request body that verifies itself while it is read. `chunks` can be iterated once. It yields exactly `size` bytes,
 * and holds the last of them back until every check has passed; otherwise it throws a `ServiceError`. A store must
 * iterate it to the end, even when `size` is 0, before it makes anything visible.
 */
export interface VerifiedBody {
  readonly size: number;
  readonly chunks: AsyncIterable<Uint8Array>;
  /** The checksum that the client sent: known from the start if it came in a header, at the end if in a trailer. */
  checksum(): Checksum | undefined;
}
