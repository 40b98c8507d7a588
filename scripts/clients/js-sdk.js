#!/usr/bin/env node
// Puts, lists and gets an object with the JavaScript SDK, which opens its own session. Usage: js-sdk.js [BUCKET]
// It takes the AWS_* variables of demo.env.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { S3 } from "@aws-sdk/client-s3";

assert(
  process.env.AWS_ENDPOINT_URL,
  "AWS_ENDPOINT_URL is not set. For the demo: set -a; . .bucketpass/demo.env; set +a",
);

const Bucket = process.argv[2] ?? "demo--local-az1--x-s3";
const Key = `bucketpass-clients/js-sdk-${randomUUID()}.txt`;
const text = "Written by the JavaScript SDK.";
const s3 = new S3();

await s3.putObject({ Bucket, Key, Body: text });
try {
  const { Contents = [] } = await s3.listObjectsV2({ Bucket, Prefix: Key });
  const listed = Contents.map((entry) => entry.Key);
  assert.deepEqual(listed, [Key]);
  const { Body } = await s3.getObject({ Bucket, Key });
  assert.equal(await Body.transformToString(), text);
} finally {
  await s3.deleteObject({ Bucket, Key });
}

console.log(`JavaScript SDK: put, listed and got ${Key}.`);
