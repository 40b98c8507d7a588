import { describe, expect, onTestFinished, test } from "vitest";
import { MINUTE } from "../../../src/base/time.ts";
import { FEED_PAGE_SIZE } from "../../../src/db/feed-pages.ts";
import { sql } from "../../../src/db/sql.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { parseSettings } from "../../../src/settings/variables.ts";
import { advance } from "../../support/deployment.js";
import { listen, send } from "../../support/http.js";
import { DENIED, OK, UNAVAILABLE } from "../../support/outcomes.js";
import { askForSession, createUser, grant } from "../../support/provision.js";
import { createPair, rewriting } from "../../support/relay.js";
import { list } from "../../support/revocation.js";
import { sendSigned } from "../../support/signing.js";

const firstPage = ({ services }) => services.issuer.ask("changes", { after: 0 });
const failure = (words) => ({ code: "ServiceUnavailable", cause: { message: expect.stringMatching(words) } });
const askThrough = (validator, bucket, key = bucket.owner.key) => askForSession({ ...bucket, server: validator }, key);

/** The body of the validator's next call, which does not reach the issuer. */
async function heldBack(validator) {
  let held;
  validator.path = async (_url, { body }) => {
    held = Buffer.from(body);
    throw new Error("held back");
  };
  await expect(firstPage(validator)).rejects.toThrow();
  return held;
}

describe("the issuer answers", () => {
  test.each(["changes", "review", "bucket", "store", "relay"])("no %s call that has no proof", async (call) => {
    const { issuer } = await createPair();
    const headers = { authorization: `Bearer ${issuer.adminToken}` };
    for (const body of [undefined, "", '{"after":0}', "k1:\n{}\n", "k".repeat(10_000)]) {
      expect(await send(issuer, { method: "POST", target: `/-/issuer/${call}`, headers, body })).toMatchObject(DENIED);
    }
  });

  test("a call once, and only as the call that it was made for", async () => {
    const { issuer, validator } = await createPair();
    const body = await heldBack(validator);
    const post = (call) => send(issuer, { method: "POST", target: `/-/issuer/${call}`, body });
    expect(await post("store")).toMatchObject(DENIED);
    expect(await post("changes")).toMatchObject(OK);
    expect(await post("changes")).toMatchObject({ ...DENIED, message: "The call has been made before." });
  });

  test("within a minute of its own clock", async () => {
    const { validator } = await createPair();
    for (const sign of [1, -1]) {
      validator.skew = sign * MINUTE;
      await expect(firstPage(validator)).resolves.toMatchObject({ more: false });
      validator.skew += sign;
      await expect(firstPage(validator)).rejects.toMatchObject(failure(/clock is over a minute/));
    }
  });

  test("whoever has one of its sealing keys, wherever that stands in either ring", async () => {
    const { deployment, issuer, startValidator } = await createPair();
    const [old, fresh] = [deployment.secrets.BUCKETPASS_SEALING_KEYS, newRingEntry("k2")];
    const rings = [old, `${fresh},${old}`, fresh, newRingEntry("k1")];
    const validators = await Promise.all(rings.map((ring) => startValidator({ BUCKETPASS_SEALING_KEYS: ring })));
    const answered = async () => {
      const results = await Promise.allSettled(validators.map(firstPage));
      return results.map(({ status }) => status === "fulfilled");
    };
    expect(await answered()).toEqual([true, true, false, false]);
    issuer.services.tokens.useRing(
      parseSettings({ ...deployment.secrets, BUCKETPASS_SEALING_KEYS: fresh }).SEALING_KEYS,
    );
    expect(await answered()).toEqual([false, true, true, false]);
  });

  test("a question that it does not understand with the field's name", async () => {
    const { validator } = await createPair();
    await expect(validator.services.issuer.ask("changes", { after: "0" })).rejects.toMatchObject(failure(/400.*after/));
  });
});

describe("a validator takes no feed page that", () => {
  async function afterRevocation() {
    const pair = await createPair({ BUCKETPASS_FAIL_CLOSED: "true" });
    await pair.issuer.admin.post("/v1/s3/revocations", { session: pair.session.accessKeyId });
    advance(6000);
    return pair;
  }

  test.each([
    ["was emptied", { answer: (text) => text.replace(/"changes":\[.*\]/, '"changes":[]') }],
    ["was asked for from a later revision", { request: (text) => text.replace(/"after":\d+/, '"after":99') }],
    ["is its own question sent back", undefined],
  ])("%s", async (_name, rewrite) => {
    const { validator, bucket, session } = await afterRevocation();
    validator.path = rewrite ? rewriting(rewrite) : async (_url, { body }) => new Response(body);
    expect(await list(validator, bucket, session)).toMatchObject(UNAVAILABLE);
    validator.path = rewriting({});
    advance(6000);
    expect(await list(validator, bucket, session)).toMatchObject(DENIED);
  });

  test("answered an earlier question", async () => {
    const { validator } = await createPair();
    let first;
    validator.path = rewriting({ answer: (text) => (first ??= text) });
    await expect(firstPage(validator)).resolves.toMatchObject({ more: false });
    await expect(firstPage(validator)).rejects.toMatchObject(failure(/no proof/));
  });
});

test("a long feed comes in pages, to its last entry", async () => {
  const { deployment, issuer, validator, bucket, session } = await createPair();
  await deployment.sqlite.batch([
    sql`WITH RECURSIVE counted (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counted WHERE n < ${FEED_PAGE_SIZE})
        INSERT INTO changes (revision, subject, effect, made_at)
        SELECT n + (SELECT value FROM revision), 'user:' || n, 'review', ${Date.now()} FROM counted`,
    sql`UPDATE revision SET value = value + ${FEED_PAGE_SIZE}`,
  ]);
  await issuer.admin.post("/v1/s3/revocations", { session: session.accessKeyId });
  await validator.services.feed.refresh();
  expect(validator.calls).toEqual(["changes", "changes"]);
  expect(await list(validator, bucket, session)).toMatchObject(DENIED);
});

describe("an envelope", () => {
  test.each([
    ["method", '"method":"GET"', '"method":"HEAD"'],
    ["target", "?session", "?session="],
    ["host", '"host","127.0.0.1', '"host","127.0.0.2'],
    ["client address", '"sourceIp":"127.0.0.1"', '"sourceIp":"10.0.0.1"'],
    ["TLS state", '"secureTransport":false', '"secureTransport":true'],
    ["time", /"time":\d+/, (time) => time.replace(/\d$/, "1")],
    ["client's signature", /Signature=\w+/, `Signature=${"0".repeat(64)}`],
  ])("is refused with another %s", async (_name, from, to) => {
    const { validator, bucket } = await createPair();
    validator.path = rewriting({ request: (text) => text.replace(from, to) });
    expect(await askThrough(validator, bucket)).toMatchObject(UNAVAILABLE);
    expect(validator.lines.at(-1).reason).toContain("has no proof under any of the issuer's sealing keys");
    validator.path = rewriting({});
    expect(await askThrough(validator, bucket)).toMatchObject(OK);
  });

  test("brings the client's address and TLS state to the policies, and no header of the client's does", async () => {
    const { issuer, validator, bucket } = await createPair();
    const user = await createUser(issuer);
    const condition = { IpAddress: { "aws:SourceIp": "192.0.2.7" }, Bool: { "aws:SecureTransport": "true" } };
    await grant(bucket, user, { condition });
    const headers = { "x-forwarded-for": "192.0.2.7", "x-forwarded-proto": "https", sourceip: "192.0.2.7" };
    expect(await askForSession({ ...bucket, server: validator }, user.key, { headers })).toMatchObject(DENIED);

    const { issuer: client } = validator.services;
    const sendAsIs = client.send.bind(client);
    client.send = (call, about, how) => sendAsIs(call, { ...about, sourceIp: "192.0.2.7", secureTransport: true }, how);
    expect(await askThrough(validator, bucket, user.key)).toMatchObject(OK);
  });

  test.each(["/v1/s3/users", "/-/ready", "/-/issuer/changes"])("cannot reach %s", async (target) => {
    const { issuer, validator } = await createPair();
    const headers = Object.entries({ host: "127.0.0.1", authorization: `Bearer ${issuer.adminToken}` });
    const envelope = { requestId: "ID", method: "GET", target, headers, secureTransport: true, domains: [] };
    const { answer, rest } = await validator.services.issuer.send("relay", envelope, {});
    expect(answer.status).toBe(400);
    expect(String(await rest.bytes(1000))).toContain("<Code>AuthorizationHeaderMalformed</Code>");
  });

  test("whose body is cut short stores nothing", async () => {
    const { validator, bucket } = await createPair();
    validator.path = rewriting({ request: (text) => text.slice(0, -1) });
    const headers = { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
    const request = { method: "PUT", target: bucket.path("key"), headers, body: "data" };
    expect(await sendSigned(validator, bucket.owner.key, request)).toMatchObject({ code: "IncompleteBody" });
    expect(await bucket.listing()).toEqual([]);
  });

  test("gets back the issuer's status, or none", async () => {
    const { validator, bucket } = await createPair();
    validator.path = rewriting({ answer: (text) => text.replace('"status":200', '"status":204') });
    expect(await askThrough(validator, bucket)).toMatchObject(UNAVAILABLE);
  });
});

test("a redirect from the issuer's address is not followed", async () => {
  const { issuer, startValidator, bucket } = await createPair();
  const redirecting = await listen((request, response) => {
    response.writeHead(307, { location: issuer.url + request.url }).end();
  });
  onTestFinished(redirecting.stop);
  const validator = await startValidator({ BUCKETPASS_ISSUER_URL: redirecting.url });
  expect(await askThrough(validator, bucket)).toMatchObject(UNAVAILABLE);
  expect(validator.lines.at(-1).reason).toContain("status 307");
});
