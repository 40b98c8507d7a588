import { ServiceError } from "../../base/errors.ts";
import { type Bucket, bucketExists } from "../../db/buckets.ts";
import type { User } from "../../db/users.ts";
import { parseAcl } from "../../s3/acl.ts";
import { bucketArn } from "../../s3/encryption.ts";
import { isDirectoryBucket } from "../../s3/names.ts";
import type { S3Request } from "../../s3/request.ts";
import { malformedXml, readXmlBody, type XmlNode } from "../../s3/xml-body.ts";
import type { BucketHandler } from "../handler.ts";
import { regionOf } from "../region.ts";
import { MAX_BODY_BYTES } from "./call.ts";

export const createBucket: BucketHandler = async (call, services, audit) => {
  const { request, user } = call;
  const { buckets } = services.directory;
  const acl = parseAcl(request.headers.get("x-amz-acl") ?? "private");
  audit.acl = acl;
  checkHeaders(request);
  const configuration = await readXmlBody(call, "CreateBucketConfiguration", MAX_BODY_BYTES);
  if (configuration) checkConfiguration(configuration, request.bucket, services.region);

  // An owner gets this far without the right to create anything, so the bucket's going since then must change nothing.
  if (call.bucket) throw nameTaken(call.bucket, user);
  const { name, account } = await buckets.create(request.bucket, user, acl).catch(async (error) => {
    const isTaken = error instanceof ServiceError && error.code === "BucketAlreadyExists";
    const winner = isTaken ? await buckets.find(request.bucket) : undefined;
    throw winner ? nameTaken(winner, user) : error;
  });

  const arn = { "x-amz-bucket-arn": bucketArn(regionOf(request, services), account, name) };
  return { status: 200, headers: { location: `/${name}`, ...(isDirectoryBucket(name) ? arn : {}) } };
};

function nameTaken({ name, owner }: Bucket, user: User): ServiceError {
  if (owner.id !== user.id) return bucketExists(name);
  return new ServiceError("BucketAlreadyOwnedByYou", `You own a bucket "${name}" already.`);
}

/** These may say only what holds for every bucket anyway. */
function checkHeaders({ headers }: S3Request): void {
  if ((headers.get("x-amz-bucket-object-lock-enabled")?.toLowerCase() ?? "false") !== "false") {
    throw new ServiceError("NotImplemented", "Object Lock is not supported.");
  }
  if ((headers.get("x-amz-object-ownership") ?? "BucketOwnerEnforced") !== "BucketOwnerEnforced") {
    throw new ServiceError("NotImplemented", "The only object ownership is BucketOwnerEnforced.");
  }
}

function checkConfiguration(configuration: XmlNode, name: string, region: string | undefined): void {
  configuration.only("LocationConstraint", "Location", "Bucket", "Tags");
  if (configuration.optional("Tags")?.only("Tag").all("Tag").length) {
    throw new ServiceError("NotImplemented", "Buckets have no tags. Leave them out.");
  }
  const constraint = configuration.optional("LocationConstraint")?.text.trim();
  if (constraint && region !== undefined && constraint !== region) {
    throw new ServiceError("IllegalLocationConstraintException", `This server's only region is ${region}.`);
  }

  const location = configuration.optional("Location")?.only("Type", "Name");
  const kind = configuration.optional("Bucket")?.only("Type", "DataRedundancy");
  checkChoice(location, "Type", ["AvailabilityZone", "LocalZone"]);
  checkChoice(kind, "Type", ["Directory"]);
  checkChoice(kind, "DataRedundancy", ["SingleAvailabilityZone", "SingleLocalZone"]);
  const zone = location?.optional("Name")?.text.trim();
  const suffix = zone === undefined ? "--x-s3" : `--${zone}--x-s3`;
  if ((location || kind) && !name.endsWith(suffix)) {
    throw new ServiceError("InvalidBucketName", `The name of this directory bucket must end in "${suffix}".`);
  }
}

function checkChoice(parent: XmlNode | undefined, name: string, choices: readonly string[]): void {
  const text = parent?.optional(name)?.text.trim();
  if (text !== undefined && !choices.includes(text)) throw malformedXml(`<${name}> must be ${choices.join(" or ")}`);
}
