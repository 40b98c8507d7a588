/** Every action that a policy can name. CreateSession is the only one that gives access to objects. */
export const ACTIONS = [
  "s3express:CreateSession",
  "s3express:CreateBucket",
  "s3express:DeleteBucket",
  "s3express:ListAllMyDirectoryBuckets",
  "s3express:PutBucketPolicy",
  "s3express:GetBucketPolicy",
  "s3express:DeleteBucketPolicy",
  "s3express:PutEncryptionConfiguration",
  "s3express:GetEncryptionConfiguration",
  "s3express:PutBucketCORS",
  "s3express:GetBucketCORS",
  "s3express:PutBucketAcl",
  "s3express:GetBucketAcl",
  "s3express:GetBucketLocation",
  "kms:GenerateDataKey",
  "kms:Decrypt",
] as const;

export type Action = (typeof ACTIONS)[number];
