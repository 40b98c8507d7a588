import type { S3Request } from "../s3/request.ts";
import type { Handler } from "./handler.ts";

/** Authorization has shown that the bucket exists and that the caller may read it, which is all that this asks. */
export const headBucket: Handler = async ({ request }, { region }) => {
  return { status: 200, headers: { "x-amz-bucket-region": regionOf(request, region) } };
};

/** A server without a region of its own is in whichever one the client believes it to be. */
function regionOf({ signature }: S3Request, configured: string | undefined): string {
  return configured ?? (signature?.scope.region || "us-east-1");
}
