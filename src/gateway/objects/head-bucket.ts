import { bucketArn } from "../../s3/encryption.ts";
import { isDirectoryBucket } from "../../s3/names.ts";
import type { Handler } from "../handler.ts";
import { regionOf } from "../region.ts";

/** Authorization has shown that the bucket exists and that the caller may read it, which is all that this asks. */
export const headBucket: Handler = async ({ request, access }, services) => {
  const { account, name } = access.bucket;
  const region = regionOf(request, services);
  const headers = { "x-amz-bucket-region": region, "x-amz-access-point-alias": "false" };
  if (!isDirectoryBucket(name)) return { status: 200, headers };
  const arn = bucketArn(region, account, name);
  return { status: 200, headers: { ...headers, "x-amz-bucket-arn": arn, ...zoneHeaders(name) } };
};

/** The zone is in the bucket's name. AWS's ids have two parts, as in `usw2-az1`, and a Local Zone's has three. */
function zoneHeaders(bucket: string): Record<string, string> {
  const zone = bucket.split("--").slice(1, -1).at(-1);
  if (!zone) return {};
  const type = zone.split("-").length > 2 ? "LocalZone" : "AvailabilityZone";
  return { "x-amz-bucket-location-type": type, "x-amz-bucket-location-name": zone };
}
