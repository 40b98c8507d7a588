import type { UpstreamCredentials } from "./credentials.ts";
import type { UpstreamFeature } from "./profiles.ts";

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
