import { Hono } from "hono";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startTestServer } from "../../../src/index.ts";
import { requireSession } from "../../../src/validator.ts";
import { send } from "../../support/http.js";
import { awsChunked } from "../../support/payloads.js";
import { createBucket, openSession } from "../../support/provision.js";
import { sendSigned, sign } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";
import { serve, startWorker } from "./helpers.js";

let issuer, bucket, session;
beforeAll(async () => {
  issuer = await startTestServer();
  bucket = await createBucket(issuer);
  session = await openSession(bucket);
});
afterAll(() => issuer.close());

/** A careless handler: it answers 200 even if the body fails. */
async function echo(c) {
  const { operation, body } = c.var.s3;
  if (operation.key === "raw") return c.text(await c.req.text().catch(() => "locked"));
  const text = await new Response(body.stream).text().catch(() => "");
  return c.json({ key: operation.key, text }, 200, { etag: "stored" });
}

const HOSTS = {
  node: (options) => serve(new Hono().use(requireSession(options)).all("*", echo).fetch),
  workerd: (options) =>
    startWorker(`
      import { requireSession } from "bucketpass/validator";
      import { Hono } from "hono";
      export default new Hono().use(requireSession(${JSON.stringify(options)})).all("*", ${echo});`),
};

describe.each(Object.keys(HOSTS))("on %s", (host) => {
  let service;
  beforeAll(async () => {
    service = await HOSTS[host]({ sealingKeys: issuer.sealingKeys, issuerUrl: issuer.url });
  });
  afterAll(() => service.close());

  test("the handler gets the operation and the decoded body", async () => {
    const request = { method: "PUT", target: bucket.path("é/a b"), ...awsChunked("data") };
    expect((await sendSigned(service, session, request)).json).toEqual({ key: "é/a b", text: "data" });
  });

  test("a body that fails is refused, whatever the handler answers", async () => {
    const request = await sign(service, session, { method: "PUT", target: bucket.path("k"), body: "data" });
    const answer = await send(service, { ...request, body: "atad" });
    expect(answer).toMatchObject({ status: 400, code: "XAmzContentSHA256Mismatch" });
    expect(answer.headers.etag).toBeUndefined();
  });

  test("the handler cannot read the unverified body by mistake", async () => {
    const request = { method: "PUT", target: bucket.path("raw"), body: "data" };
    expect((await sendSigned(service, session, request)).text).toBe("locked");
  });

  test("a revocation arrives", async () => {
    const doomed = await openSession(bucket);
    const read = () => sendSigned(service, doomed, { target: bucket.path("k") });
    expect((await read()).status).toBe(200);
    await issuer.admin("POST", "/v1/s3/revocations", { session: doomed.accessKeyId });
    await waitFor("the refusal", async () => (await read()).status !== 200);
    expect((await read()).message).toContain("revoked");
  });
});

test("on Node the target counts as it was sent, and not as a URL tidies it", async () => {
  const service = await HOSTS.node({ sealingKeys: issuer.sealingKeys });
  onTestFinished(service.close);
  const request = await sign(service, session, { target: bucket.path("b") });
  expect((await send(service, request)).status).toBe(200);
  expect((await send(service, { ...request, target: `/${bucket.name}/a/../b` })).code).toBe("InvalidArgument");
});

test("a handler may let the body's error through", async () => {
  const app = new Hono().use(requireSession({ sealingKeys: issuer.sealingKeys }));
  app.all("*", async (c) => c.text(await new Response(c.var.s3.body.stream).text()));
  const service = await serve(app.fetch);
  onTestFinished(service.close);
  const request = await sign(service, session, { method: "PUT", target: bucket.path("k"), body: "data" });
  expect((await send(service, { ...request, body: "atad" })).code).toBe("XAmzContentSHA256Mismatch");
});
