import type { AuditRecord } from "../auth/audit.ts";
import type { Authorized } from "../auth/authorize.ts";
import type { ManagementCall } from "../auth/management.ts";
import type { IssuerServices, Services } from "../auth/services.ts";
import type { Reply } from "../base/http.ts";
import { percentEncodePath } from "../base/target.ts";
import { bucketOfHost } from "../s3/address.ts";
import type { S3Request } from "../s3/request.ts";

/** Runs one operation. It may add to `audit`, the request's line in the audit log. */
export type Handler<Using = Services> = (call: Authorized, services: Using, audit: AuditRecord) => Promise<Reply>;

export type BucketHandler = (call: ManagementCall, services: IssuerServices, audit: AuditRecord) => Promise<Reply>;

/** If no region is configured, the server reports the one that the client signed for. */
export function regionOf({ signature }: S3Request, { region }: Services): string {
  return region ?? (signature?.scope.region || "us-east-1");
}

/** The URL of the request's object, with the bucket where the request has it: in the host or in the path. */
export function objectUrl({ raw, bucket, key }: S3Request, { domains }: Services): string {
  const host = raw.headers.get("host") ?? "";
  const path = bucketOfHost(host, domains) === undefined ? `${bucket}/${key}` : key;
  return `${raw.secureTransport ? "https" : "http"}://${host}/${percentEncodePath(path)}`;
}
