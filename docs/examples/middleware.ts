// A Hono service that keeps objects in memory, and lets in the sessions of a bucketpass server.
import assert from "node:assert/strict";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { S3 } from "@aws-sdk/client-s3";
import { serve } from "@hono/node-server";
import { startTestServer } from "bucketpass";
import { requireSession, type SessionEnv } from "bucketpass/validator";
import { Hono } from "hono";

await using issuer = await startTestServer({ bucket: "notes" });

const objects = new Map<string, ArrayBuffer>();
const app = new Hono<SessionEnv>();
app.use(requireSession({ sealingKeys: issuer.sealingKeys, issuerUrl: issuer.url }));
app.all("*", async (c) => {
  const { session, operation, body } = c.var.s3;
  const name = `${session.bucket.id}/${operation.key}`;
  if (operation.name === "PutObject") {
    objects.set(name, await new Response(body.stream).arrayBuffer());
    return c.body(null, 200);
  }
  if (operation.name !== "GetObject") return c.body(null, 501);
  const bytes = objects.get(name);
  return bytes ? c.body(bytes) : c.body(null, 404);
});
const service = serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 });
await once(service, "listening");

// A client gets a session from the issuer, and takes it to the service.
const { Credentials } = await new S3(issuer.config).createSession({ Bucket: "notes", SessionMode: "ReadWrite" });
const { AccessKeyId = "", SecretAccessKey = "", SessionToken = "" } = Credentials ?? {};
const s3 = new S3({
  endpoint: `http://127.0.0.1:${(service.address() as AddressInfo).port}`,
  region: "us-east-1",
  credentials: { accessKeyId: AccessKeyId, secretAccessKey: SecretAccessKey, sessionToken: SessionToken },
});

await s3.putObject({ Bucket: "notes", Key: "hello.txt", Body: "hello" });
const { Body } = await s3.getObject({ Bucket: "notes", Key: "hello.txt" });
assert.equal(await Body?.transformToString(), "hello");
await assert.rejects(s3.getObject({ Bucket: "other", Key: "hello.txt" }), { name: "AccessDenied" });
service.close();
