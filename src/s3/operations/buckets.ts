import type { Action } from "../../policy/vocabulary.ts";
import { BODY_HEADERS, type ManagementRule } from "./rule.ts";

const ON_BUCKET = { on: "bucket", needs: "management" } as const;
const LISTING = {
  method: "GET",
  on: "service",
  needs: "management",
  action: "s3express:ListAllMyDirectoryBuckets",
} as const;

function get(selector: string, action: Action): ManagementRule {
  return { ...ON_BUCKET, method: "GET", selector, action };
}

function put(selector: string, action: Action, ...headers: string[]): ManagementRule {
  return { ...ON_BUCKET, method: "PUT", selector, action, lasting: true, headers: [...BODY_HEADERS, ...headers] };
}

function remove(selector: string, action: Action): ManagementRule {
  return { ...ON_BUCKET, method: "DELETE", selector, action, lasting: true };
}

export const BUCKET_OPERATIONS = {
  ListBuckets: { ...LISTING, parameters: ["bucket-region", "continuation-token", "max-buckets", "prefix"] },
  ListDirectoryBuckets: {
    ...LISTING,
    selectorService: "s3express",
    parameters: ["continuation-token", "max-directory-buckets"],
  },
  CreateBucket: {
    ...ON_BUCKET,
    method: "PUT",
    action: "s3express:CreateBucket",
    headers: [...BODY_HEADERS, "x-amz-acl", "x-amz-bucket-object-lock-enabled", "x-amz-object-ownership"],
  },
  DeleteBucket: { ...ON_BUCKET, method: "DELETE", action: "s3express:DeleteBucket" },
  GetBucketLocation: get("location", "s3express:GetBucketLocation"),

  GetBucketPolicy: get("policy", "s3express:GetBucketPolicy"),
  PutBucketPolicy: put("policy", "s3express:PutBucketPolicy"),
  DeleteBucketPolicy: remove("policy", "s3express:DeleteBucketPolicy"),

  GetBucketAcl: get("acl", "s3express:GetBucketAcl"),
  PutBucketAcl: put("acl", "s3express:PutBucketAcl", "x-amz-acl"),

  // As on AWS, the action that writes one of these two settings also deletes it.
  GetBucketEncryption: get("encryption", "s3express:GetEncryptionConfiguration"),
  PutBucketEncryption: put("encryption", "s3express:PutEncryptionConfiguration"),
  DeleteBucketEncryption: remove("encryption", "s3express:PutEncryptionConfiguration"),

  GetBucketCors: get("cors", "s3express:GetBucketCORS"),
  PutBucketCors: put("cors", "s3express:PutBucketCORS"),
  DeleteBucketCors: remove("cors", "s3express:PutBucketCORS"),
} as const satisfies Record<string, ManagementRule>;
