import { describe, expect, test } from "vitest";
import { SECOND } from "../../../src/base/time.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { advance, createDeployment } from "../../support/deployment.js";
import { begin, send } from "../../support/http.js";
import { DENIED, OK, UNAVAILABLE } from "../../support/outcomes.js";
import { askForSession, createUser, grant, openSession } from "../../support/provision.js";
import { BROKEN_PATH, createPair, put } from "../../support/relay.js";
import { CAUSES, createHolder, list } from "../../support/revocation.js";
import { sendSigned, sign } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";

const STALE = 6 * SECOND;
const ready = (validator) => send(validator, { target: "/-/ready" });
const exceptFeed = ({ calls }) => calls.filter((call) => call !== "changes");

test("a session's data requests cost no call to the issuer", async () => {
  const { validator, bucket, session } = await createPair();
  expect(await put(validator, bucket, session)).toMatchObject(OK);
  expect(await sendSigned(validator, session, { target: bucket.path("key") })).toMatchObject({ text: "data" });
  expect(await sendSigned(validator, session, { target: `${bucket.path("key")}?tagging` })).toMatchObject({
    status: 501,
  });
  expect(await put(validator, bucket, { ...session, secretAccessKey: "wrong" })).toMatchObject({ status: 403 });
  expect(validator.calls).toEqual([]);
});

test.each(Object.keys(CAUSES))("%s ends a session at the validator", async (cause) => {
  const { issuer, validator } = await createPair();
  const holder = await createHolder(issuer);
  expect(await list(validator, holder.bucket, holder.derived)).toMatchObject(OK);
  await CAUSES[cause](issuer.admin, holder);
  advance(STALE);
  expect(await list(validator, holder.bucket, holder.derived)).toMatchObject(DENIED);
});

describe("the slow path", () => {
  test("is one call, after which the session writes without the issuer", async () => {
    const { issuer, validator, bucket, session } = await createPair();
    await grant(bucket, await createUser(issuer));
    advance(STALE);
    expect(await list(validator, bucket, session)).toMatchObject(OK);
    validator.path = BROKEN_PATH;
    advance(STALE);
    expect(await put(validator, bucket, session)).toMatchObject(OK);
    expect(exceptFeed(validator)).toEqual(["review"]);
  });

  test("lowers a session to the mode that is left", async () => {
    const { issuer, validator } = await createPair();
    const { bucket, user, session } = await createHolder(issuer);
    await grant(bucket, user, { mode: "ReadOnly" });
    advance(STALE);
    expect(await put(validator, bucket, session)).toMatchObject(DENIED);
    expect(await list(validator, bucket, session)).toMatchObject(OK);
  });

  test("gives 503 while the issuer or its database is out of reach, and does not remember that", async () => {
    const { issuer, validator, bucket, session } = await createPair();
    await grant(bucket, await createUser(issuer));
    await validator.services.feed.refresh();
    issuer.isDown = true;
    expect(await list(validator, bucket, session)).toMatchObject(UNAVAILABLE);
    issuer.isDown = false;
    validator.path = BROKEN_PATH;
    expect(await list(validator, bucket, session)).toMatchObject(UNAVAILABLE);
    validator.path = fetch;
    expect(await list(validator, bucket, session)).toMatchObject(OK);
  });

  test("is taken at once after a bucket was deleted through the validator", async () => {
    const { validator, bucket, session } = await createPair();
    const deleted = await sendSigned(validator, session, { method: "DELETE", target: `/${bucket.name}` });
    expect(deleted.status).toBe(204);
    expect(await put(validator, bucket, session)).toMatchObject({ code: "NoSuchBucket" });
  });
});

describe("an upload that ends late, with the issuer down,", () => {
  test.each([
    ["succeeds", () => {}, OK, 1],
    ["gets 503 if its session is known to need the slow path", grant, UNAVAILABLE, 0],
  ])("%s", async (_name, change, outcome, stored) => {
    const { issuer, validator, bucket, session } = await createPair();
    const request = { method: "PUT", target: bucket.path("key"), headers: { expect: "100-continue" }, body: "data" };
    const { outgoing, answer } = begin(validator, await sign(validator, session, request));
    await new Promise((resolve) => outgoing.on("continue", resolve).flushHeaders());

    await change(bucket, await createUser(issuer));
    await validator.services.feed.refresh();
    validator.path = BROKEN_PATH;
    advance(600 * SECOND);
    outgoing.end("data");
    expect(await answer).toMatchObject(outcome);
    expect(await bucket.listing()).toHaveLength(stored);
  });
});

test("a relayed upload that the client breaks off stores nothing, and is logged as the client's fault", async () => {
  const { validator, bucket } = await createPair();
  const request = { method: "PUT", target: bucket.path("key"), body: "data" };
  const { outgoing, answer } = begin(validator, await sign(validator, bucket.owner.key, request));
  outgoing.write("da");
  await waitFor("the relay", () => validator.calls.includes("relay"));
  outgoing.destroy();
  await expect(answer).rejects.toThrow();
  expect(await waitFor("the log line", () => validator.lines.at(-1))).toMatchObject({ code: "IncompleteBody" });
  expect(await bucket.listing()).toEqual([]);
});

test("CORS rules are asked for once, outlast the issuer, and follow a change", async () => {
  const { issuer, validator, bucket } = await createPair();
  const rule = "<CORSRule><AllowedOrigin>https://app.test</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule>";
  const cors = { target: `/${bucket.name}?cors` };
  const body = `<CORSConfiguration>${rule}</CORSConfiguration>`;
  expect(await sendSigned(validator, bucket.owner.key, { ...cors, method: "PUT", body })).toMatchObject(OK);
  const headers = { origin: "https://app.test", "access-control-request-method": "GET" };
  const preflight = () => send(validator, { method: "OPTIONS", target: bucket.path("key"), headers });
  const allowing = { "access-control-allow-origin": "https://app.test" };
  expect(await preflight()).toMatchObject({ ...OK, headers: allowing });

  validator.path = BROKEN_PATH;
  advance(2 * 3600 * SECOND);
  expect(await preflight()).toMatchObject({ ...OK, headers: allowing });
  const refused = await askForSession({ ...bucket, server: validator }, bucket.owner.key, { headers });
  expect(refused).toMatchObject({ ...UNAVAILABLE, headers: allowing });
  expect(validator.calls.filter((call) => call === "bucket")).toHaveLength(1);

  validator.path = fetch;
  await sendSigned(issuer, bucket.owner.key, { ...cors, method: "DELETE" });
  advance(STALE);
  expect(await preflight()).toMatchObject({ code: "AccessForbidden" });
});

describe("a validator is ready", () => {
  test("once it has heard from its issuer, and stays so without it", async () => {
    const { startValidator, bucket, session } = await createPair();
    const validator = await startValidator();
    validator.path = BROKEN_PATH;
    expect(await ready(validator)).toMatchObject(UNAVAILABLE);
    expect(await list(validator, bucket, session)).toMatchObject(OK);
    for (const path of [fetch, BROKEN_PATH]) {
      validator.path = path;
      advance(STALE);
      expect(await ready(validator)).toMatchObject(OK);
    }
  });

  test("not while it fails closed", async () => {
    const { validator } = await createPair({ BUCKETPASS_FAIL_CLOSED: "true" });
    validator.path = BROKEN_PATH;
    expect(await ready(validator)).toMatchObject(OK);
    advance(STALE);
    expect(await ready(validator)).toMatchObject(UNAVAILABLE);
  });

  test("not with other sealing keys, and its log says so", async () => {
    const { startValidator } = await createPair();
    const validator = await startValidator({ BUCKETPASS_SEALING_KEYS: newRingEntry("k1") });
    expect(await ready(validator)).toMatchObject(UNAVAILABLE);
    expect(validator.lines.find(({ event }) => event === "feed.unreachable").cause).toContain("sealing keys");
  });

  test("not on another store of the same kind, to which it writes nothing", async () => {
    const { store } = (await (await createDeployment()).start()).services;
    const { issuer, startValidator, bucket } = await createPair();
    const validator = await startValidator({}, { store });
    const different = { ...UNAVAILABLE, message: expect.stringContaining("store is not its issuer's") };
    expect(await put(validator, bucket, await openSession(bucket))).toMatchObject(different);
    expect(await ready(validator)).toMatchObject(UNAVAILABLE);
    expect(validator.lines.at(-1).reason).toContain("store is not its issuer's");
    const { location } = await issuer.admin.get(`/v1/s3/buckets/${bucket.name}`);
    expect(await store.head(location, "key")).toBeUndefined();
  });
});
