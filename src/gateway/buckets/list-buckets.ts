import type { ManagementCall } from "../../auth/management.ts";
import { decodeCanonical } from "../../base/encoding.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Bucket, BucketFilter } from "../../db/bucket-rows.ts";
import { bucketArn } from "../../s3/encryption.ts";
import type { S3Request } from "../../s3/request.ts";
import { xmlReply } from "../../s3/xml.ts";
import type { BucketHandler, BucketServices } from "../handler.ts";
import { regionOf } from "../region.ts";

const START_OF_A_NAME = /^[a-z0-9.-]{0,63}$/;

interface Page {
  readonly buckets: readonly Bucket[];
  readonly nextToken?: string | undefined;
}

export const listDirectoryBuckets: BucketHandler = async (call, services) => {
  const limit = readLimit(call.request, "max-directory-buckets", 0, 1000);
  const region = regionOf(call.request, services);
  const { buckets, nextToken } = await readPage(call, services, limit, { kind: "directory" });
  const entries = buckets.map((bucket) => ({
    ...entryOf(bucket),
    BucketRegion: region,
    BucketArn: bucketArn(region, bucket.account, bucket.name),
  }));
  return xmlReply("ListAllMyDirectoryBucketsResult", { Buckets: { Bucket: entries }, ContinuationToken: nextToken });
};

export const listBuckets: BucketHandler = async (call, services) => {
  const { request, user } = call;
  const { parameters } = request;
  const limit = readLimit(request, "max-buckets", 1, 10_000);
  const region = regionOf(request, services);
  const prefix = parameters.get("prefix");
  const canMatch = START_OF_A_NAME.test(prefix ?? "") && (parameters.get("bucket-region") ?? region) === region;
  const { buckets, nextToken } = await readPage(call, services, canMatch ? limit : 0, { kind: "ordinary", prefix });

  // S3 names the region only to a client that shows, by any parameter, that it is new enough to expect it.
  const BucketRegion = [...parameters.keys()].some((name) => name !== "x-id") ? region : undefined;
  return xmlReply("ListAllMyBucketsResult", {
    Owner: { ID: user.account, DisplayName: user.name },
    Buckets: { Bucket: buckets.map((bucket) => ({ ...entryOf(bucket), BucketRegion })) },
    ContinuationToken: nextToken,
    Prefix: prefix,
  });
};

function entryOf({ name, createdAt }: Bucket) {
  return { Name: name, CreationDate: new Date(createdAt).toISOString() };
}

async function readPage(
  { request, visible }: ManagementCall,
  { directory }: BucketServices,
  limit: number,
  filter: BucketFilter,
): Promise<Page> {
  const after = readToken(request);
  if (limit === 0) return { buckets: [] };
  const found = await directory.buckets.list({ after, limit: limit + 1 }, { ...filter, ...visible });
  const buckets = found.slice(0, limit);
  const last = found.length > limit ? buckets.at(-1) : undefined;
  return { buckets, nextToken: last && Buffer.from(last.name).toString("base64url") };
}

/** A token is the last name of the page before. It needs no seal, since every page is authorized anew. */
function readToken({ parameters }: S3Request): string {
  const name = decodeCanonical(parameters.get("continuation-token") ?? "", "base64url")?.toString();
  if (name !== undefined && START_OF_A_NAME.test(name)) return name;
  throw new ServiceError("InvalidArgument", "The continuation token is not one of ours.");
}

function readLimit({ parameters }: S3Request, name: string, min: number, max: number): number {
  const text = parameters.get(name) ?? String(max);
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new ServiceError("InvalidArgument", `${name} must be a whole number from ${min} to ${max}.`);
}
