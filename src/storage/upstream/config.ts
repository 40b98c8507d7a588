import type { UpstreamCredentials } from "./credentials.ts";

export interface UpstreamConfig {
  /** An origin, such as `https://s3.eu-west-1.amazonaws.com`. */
  readonly endpoint: string;
  readonly region: string;
  /** Holds new buckets' objects and the store's own records. */
  readonly bucket: string;
  /** Fixed credentials, or those that the AWS SDK's providers find and renew. */
  readonly credentials: UpstreamCredentials | "aws-sdk";
  /** Whether a bucket is named in the host, and not in the path. */
  readonly virtualHosts: boolean;
  readonly features: ReadonlySet<UpstreamFeature>;
  /** The milliseconds for which the upstream may keep us waiting at any one point. */
  readonly timeout: number;
}

/** Wider than S3's rule, as old buckets and other stores have capitals and "_". Such a name is safe in a URL. */
export const UPSTREAM_BUCKET_NAME = /^[A-Za-z0-9][\w-]*(\.[\w-]+)*$/;

/**
 * What an upstream may be known to honour. Many stores pass over a header that they do not know and answer 200, so
 * nothing beyond plain reads and writes is forwarded without one of these. docs/upstream.md describes each.
 */
export const UPSTREAM_FEATURES = [
  "putIfAbsent",
  "putIfMatch",
  "conditionalDelete",
  "conditionalComplete",
  // It verifies and keeps an `x-amz-checksum-` header of each algorithm.
  "checksums",
  // It takes a body as `aws-chunked` with a CRC32 at its end, which Object Lock needs of a long body.
  "checksumTrailers",
  // It encrypts an object when it is sent `x-amz-server-side-encryption: AES256`, and says so.
  "encryption",
  // It encrypts every object with AES-256 unasked, so that header is not sent.
  "alwaysEncrypted",
] as const;

export type UpstreamFeature = (typeof UPSTREAM_FEATURES)[number];

export const PROFILE_NAMES = ["cautious", "aws", "r2", "minio", "garage", "b2"] as const;

export const PROFILES: Record<(typeof PROFILE_NAMES)[number], readonly UpstreamFeature[]> = {
  cautious: [],
  // Without `encryption`, whose header would override a bucket's default of SSE-KMS.
  aws: ["putIfAbsent", "putIfMatch", "conditionalDelete", "conditionalComplete", "checksums", "checksumTrailers"],
  // R2 documents no conditions on a delete, and whole-object checksums for CRC64NVME alone.
  r2: ["putIfAbsent", "putIfMatch", "conditionalComplete", "alwaysEncrypted"],
  // MinIO's conditions on a completion and its checksums depend on the release, so `bucketpass doctor` must find them.
  minio: ["putIfAbsent", "putIfMatch", "checksumTrailers"],
  // Neither has conditional writes, and older releases of both refuse checksums.
  garage: [],
  b2: [],
};
