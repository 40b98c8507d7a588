// A throw-away server for a test. The SDK opens its session by itself.
import assert from "node:assert/strict";
import { S3 } from "@aws-sdk/client-s3";
import { startTestServer } from "bucketpass";

await using server = await startTestServer();
const s3 = new S3(server.config);
const object = { Bucket: server.bucket, Key: "hello.txt" };

await s3.putObject({ ...object, Body: "hello" });
const { Body } = await s3.getObject(object);
assert.equal(await Body?.transformToString(), "hello");

await server.admin("POST", "/v1/s3/revocations", { bucket: server.bucket });
await assert.rejects(s3.getObject(object), { name: "AccessDenied" });
