import type { S3Request } from "../s3/request.ts";
import type { HandlerServices } from "./handler.ts";

/** A server without a region of its own is in whichever one the client believes it to be. */
export function regionOf({ signature }: S3Request, { region }: HandlerServices): string {
  return region ?? (signature?.scope.region || "us-east-1");
}
