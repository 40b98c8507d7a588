// The bundle that wrangler would upload, as an issuer and a validator in one workerd that can fetch nothing.
import { createRequire } from "node:module";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { loadBundle } from "../../scripts/local-worker/bundle.js";
import { newRingEntry } from "../../src/settings/values.ts";
import { adminClient } from "../support/admin.js";
import { send } from "../support/http.js";
import { askForSession, createBucket, openSession } from "../support/provision.js";
import { sendSigned } from "../support/signing.js";
import { waitFor } from "../support/wait.js";

const { Miniflare } = createRequire(import.meta.url)("miniflare");

/**
 * `/cold` gives the Worker new bindings, and so an app with nothing in memory, as in a new isolate. `/calls` lists its
 * calls to D1 since then. A call's `depth` is the length of the longest series of calls, one after the other, that it ends.
 */
const COUNTING = `
  import worker from "./worker.js";
  let bindings, calls;

  function counting(d1) {
    const made = (calls = []);
    let finished = 0;
    async function count(statements, run) {
      const depth = finished + 1;
      made.push({ depth, isRead: statements.every(({ text }) => /^\\s*SELECT/.test(text)) });
      // Long enough for requests that were sent together to overlap.
      await scheduler.wait(20);
      return run().finally(() => (finished = Math.max(finished, depth)));
    }
    const bind = (text, real) => ({ text, real, all: () => count([{ text }], () => real.all()) });
    return {
      prepare: (text) => ({ bind: (...values) => bind(text, d1.prepare(text).bind(...values)) }),
      batch: (statements) => count(statements, () => d1.batch(statements.map(({ real }) => real))),
    };
  }

  export default {
    fetch(request, env, context) {
      const { pathname } = new URL(request.url);
      if (!bindings || pathname === "/cold") bindings = { ...env, DATABASE: counting(env.DATABASE) };
      return ["/cold", "/calls"].includes(pathname) ? Response.json(calls) : worker.fetch(request, bindings, context);
    },
  };
`;

const ADMIN_TOKEN = "t".repeat(32);
let miniflare, issuer, bound, unbound;

beforeAll(async () => {
  const BUCKETPASS_SEALING_KEYS = newRingEntry("k1");
  const asIssuer = { BUCKETPASS_ADMIN_TOKEN: ADMIN_TOKEN, BUCKETPASS_MASTER_KEYS: newRingEntry("m1") };
  const asValidator = { BUCKETPASS_ISSUER_URL: "https://issuer.invalid" };

  async function define(name, role, main, variables, serviceBindings) {
    const { script, options } = await loadBundle(role);
    return {
      ...options,
      name,
      modulesRoot: "/",
      modules: [
        { type: "ESModule", path: "/main.js", contents: main },
        { type: "ESModule", path: "/worker.js", contents: script },
      ],
      bindings: { BUCKETPASS_SEALING_KEYS, ...variables },
      serviceBindings,
      outboundService: () => new Response("error code: 1042", { status: 404 }),
      unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
    };
  }
  const plain = 'export { default } from "./worker.js";';
  const workers = [
    await define("issuer", "issuer", COUNTING, asIssuer),
    await define("bound", "validator", plain, asValidator, { ISSUER: "issuer" }),
    await define("unbound", "validator", plain, asValidator),
  ];
  const handleRuntimeStdio = (...streams) => streams.map((stream) => stream.resume());
  miniflare = new Miniflare({ workers, cf: false, host: "127.0.0.1", port: 0, handleRuntimeStdio });
  const serverOf = async ({ name }) => ({ url: (await miniflare.unsafeGetDirectURL(name)).origin });
  [issuer, bound, unbound] = await Promise.all(workers.map(serverOf));
  issuer.adminToken = ADMIN_TOKEN;
});

afterAll(() => miniflare?.dispose());

describe("a validator Worker", () => {
  test("reaches its issuer by the service binding, and is not ready with no way to it", async () => {
    const statusOf = async (server) => (await send(server, { target: "/-/ready" })).status;
    await waitFor("the validator to be ready", async () => (await statusOf(bound)) === 200);
    expect(await statusOf(unbound)).toBe(503);
  });

  test("relays over the binding, and hears of a revocation", async () => {
    const bucket = await createBucket(issuer);
    const { key } = bucket.owner;
    const target = `/${bucket.name}/a`;
    const written = await sendSigned(bound, key, { method: "PUT", target, body: "relayed" }, { service: "s3" });
    expect(written.status).toBe(200);

    const session = await openSession({ ...bucket, server: bound });
    expect(await sendSigned(bound, session, { target })).toMatchObject({ status: 200, text: "relayed" });
    await adminClient(issuer).delete(`/v1/s3/access-keys/${key.accessKeyId}`);
    await waitFor("the revocation", async () => (await sendSigned(bound, session, { target })).status === 403);
  });
});

describe("a cold isolate", () => {
  let bucket, get;
  beforeAll(async () => {
    bucket = await createBucket(issuer);
    const session = await openSession(bucket);
    const target = `/${bucket.name}/a`;
    await sendSigned(issuer, session, { method: "PUT", target, body: "a" });
    get = () => sendSigned(issuer, session, { target });
  });

  async function callsOf(count, request) {
    await send(issuer, { target: "/cold" });
    const answers = await Promise.all(Array.from({ length: count }, request));
    expect(answers.map(({ status }) => status)).toEqual(Array(count).fill(200));
    return JSON.parse((await send(issuer, { target: "/calls" })).text);
  }

  test.for([1, 32])("reads D1 once for a session's requests, %i at once", async (count) => {
    expect(await callsOf(count, get)).toEqual([{ depth: 1, isRead: true }]);
  });

  test("reads D1 twice for CreateSession", async () => {
    expect(await callsOf(1, () => askForSession(bucket, bucket.owner.key))).toEqual([
      { depth: 1, isRead: true },
      { depth: 2, isRead: true },
    ]);
  });
});
