import { ServiceError } from "../../base/errors.ts";
import type { Bucket } from "../../db/buckets.ts";
import { type Acl, noAnonymousWrites, parseAcl } from "../../s3/acl.ts";
import { ATTRIBUTES, type XmlElements, xmlReply } from "../../s3/xml.ts";
import { readXmlBody, type XmlNode } from "../../s3/xml-body.ts";
import type { BucketHandler } from "../handler.ts";
import { bucketOf, MAX_BODY_BYTES, OK } from "./call.ts";

const EVERYONE = "http://acs.amazonaws.com/groups/global/AllUsers";
const XSI = "http://www.w3.org/2001/XMLSchema-instance";

export const getBucketAcl: BucketHandler = async (call) => {
  const { account, owner, acl } = bucketOf(call);
  const Owner = { ID: account, DisplayName: owner.name };
  const ownerGrant = { Grantee: granteeOf("CanonicalUser", Owner), Permission: "FULL_CONTROL" };
  const publicGrant = { Grantee: granteeOf("Group", { URI: EVERYONE }), Permission: "READ" };
  const Grant = acl === "public-read" ? [ownerGrant, publicGrant] : [ownerGrant];
  return xmlReply("AccessControlPolicy", { Owner, AccessControlList: { Grant } });
};

function granteeOf(type: "CanonicalUser" | "Group", names: XmlElements): XmlElements {
  return { [ATTRIBUTES]: { "xmlns:xsi": XSI, "xsi:type": type }, ...names };
}

export const putBucketAcl: BucketHandler = async (call, { directory }, audit) => {
  const bucket = bucketOf(call);
  const document = await readXmlBody(call, "AccessControlPolicy", MAX_BODY_BYTES);
  const acl = readAcl(call.request.headers.get("x-amz-acl"), document, bucket);
  audit.acl = acl;
  await directory.buckets.setAcl(bucket, acl);
  return OK;
};

function readAcl(canned: string | undefined, document: XmlNode | undefined, bucket: Bucket): Acl {
  if (canned !== undefined && !document) return parseAcl(canned);
  if (canned !== undefined || !document) {
    throw new ServiceError("InvalidRequest", "Give the ACL once: either in x-amz-acl or in the body.");
  }
  const owner = document.only("Owner", "AccessControlList").optional("Owner")?.only("ID", "DisplayName");
  if ((owner?.optional("ID")?.text.trim() ?? bucket.account) !== bucket.account) {
    throw new ServiceError(
      "InvalidArgument",
      `An ACL cannot change the bucket's owner, whose ID is ${bucket.account}.`,
    );
  }
  const grants = document.required("AccessControlList").only("Grant").all("Grant");
  return grants.map((grant) => aclOfGrant(grant, bucket)).includes("public-read") ? "public-read" : "private";
}

/** Only the grants that the two canned ACLs are made of. */
function aclOfGrant(grant: XmlNode, { account }: Bucket): Acl {
  const permission = grant.only("Grantee", "Permission").required("Permission").text.trim();
  const grantee = grant.required("Grantee").only("ID", "URI", "EmailAddress", "DisplayName");
  const names = ["ID", "URI", "EmailAddress"].flatMap((kind) => grantee.all(kind));
  const name = names.length === 1 ? names[0]?.text.trim() : undefined;

  if (name === account && permission === "FULL_CONTROL") return "private";
  if (name === EVERYONE && permission === "READ") return "public-read";
  if (name === EVERYONE && ["WRITE", "WRITE_ACP", "FULL_CONTROL"].includes(permission)) throw noAnonymousWrites();
  throw new ServiceError(
    "NotImplemented",
    "An ACL can grant only FULL_CONTROL to the owner and READ to AllUsers. Use a bucket policy for anyone else.",
  );
}
