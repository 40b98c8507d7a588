import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { beforeAll, describe, expect, test } from "vitest";
import { KeyRingSetting } from "../../../src/settings/values.ts";
import { NONCE_BYTES, openToken, sealToken } from "../../../src/token/seal.ts";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { expectRefusal } from "../../support/outcomes.js";
import { createBucket, createKey, createUser, grant, openSession, uniqueName } from "../../support/provision.js";
import { assumeRole, createRole } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { waitUntil } from "../../support/wait.js";

const BASE64URL = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const INVALID = { status: 400, code: "InvalidToken", message: "The session token is malformed or otherwise invalid." };
let bucket;
let session;

beforeAll(async () => {
  bucket = await createBucket(server);
  session = await openSession(bucket);
});

const request = () => ({ method: "PUT", target: bucket.path("note"), body: uniqueName("text") });
const write = (credentials) => sendSigned(server, credentials, request());
const withToken = (sessionToken, base = session) => write({ ...base, sessionToken });
const expectOnlySession = (faulty, refusal, sound = session) =>
  expectRefusal({ faulty, sound: () => write(sound), state: bucket.contents, ...refusal });

/** Flips the lowest of the character's six bits. */
const flipAt = (token, at) => token.slice(0, at) + BASE64URL[BASE64URL.indexOf(token[at]) ^ 1] + token.slice(at + 1);

describe("any changed character fails, as do a foreign sealing key and a second encoding of the same bytes", () => {
  test("each character in turn, with the true token in the server's cache", async () => {
    await write(session);
    async function tryAll() {
      let answer;
      for (let at = 0; at < session.sessionToken.length; at++) {
        answer = await withToken(flipAt(session.sessionToken, at));
        expect(answer, `character ${at}`).toMatchObject(INVALID);
      }
      return answer;
    }
    await expectOnlySession(tryAll, INVALID);
  });

  test.each([
    ["cut short", (token) => token.slice(0, -4)],
    ["made longer", (token) => `${token}AAAA`],
    ["that is empty", () => ""],
    ["of 10,000 characters", () => "A".repeat(10_000)],
    ["with padding", (token) => `${token}=`],
    ["with a space inside", (token) => `${token.slice(0, 8)} ${token.slice(8)}`],
  ])("a token %s", async (_fault, alter) => {
    await expectOnlySession(() => withToken(alter(session.sessionToken)), INVALID);
  });

  test("the same bytes, with a spare bit set or in the other alphabet", async () => {
    // The prefix sets the token's length, and so whether its last character has bits to spare.
    let spare;
    for (let size = 0; !spare; size++) {
      const candidate = await openSession(bucket, bucket.owner.key, { prefix: "note".slice(0, 1 + (size % 4)) });
      if (candidate.sessionToken.length % 4 !== 0 && /[-_]/.test(candidate.sessionToken)) spare = candidate;
    }
    const token = spare.sessionToken;
    for (const twin of [flipAt(token, token.length - 1), token.replaceAll("-", "+").replaceAll("_", "/")]) {
      expect(Buffer.from(twin, "base64url")).toEqual(Buffer.from(token, "base64url"));
      await expectOnlySession(() => withToken(twin, spare), INVALID, spare);
    }
  });

  test.each(["k1", "other"])("the same claims, sealed under a foreign key with the id %s", async (id) => {
    const ringFile = join(server.dataDir, server.runtime === "node" ? "" : "worker", "sealing-keys");
    const ownRing = v.parse(KeyRingSetting, readFileSync(ringFile, "utf8"));
    const foreignRing = v.parse(KeyRingSetting, `${id}:${randomBytes(32).toString("base64")}`);
    const claims = openToken(session.sessionToken, ownRing).session;
    const sealedUnder = (ring) => ({ ...session, sessionToken: sealToken(claims, ring, randomBytes(NONCE_BYTES)) });

    await expectOnlySession(() => write(sealedUnder(foreignRing)), INVALID, sealedUnder(ownRing));
  });
});

describe("a token with another session's key id or secret fails; a token alone is good for nothing", () => {
  test.each([
    [["accessKeyId"], INVALID],
    [["accessKeyId", "secretAccessKey"], INVALID],
    [["secretAccessKey"], { status: 403, code: "SignatureDoesNotMatch" }],
  ])("with the %j of another session, or of its own long-lived key", async (parts, refusal) => {
    for (const other of [await openSession(bucket), bucket.owner.key]) {
      const borrowed = Object.fromEntries(parts.map((part) => [part, other[part]]));
      await expectOnlySession(() => write({ ...session, ...borrowed }), refusal);
    }
  });

  test("a token with no signature", async () => {
    const headers = { "x-amz-s3session-token": session.sessionToken };
    await expectOnlySession(() => send(server, { ...request(), headers }), { status: 403, code: "AccessDenied" });
  });

  test("a session's key pair with no token", async () => {
    await expectOnlySession(() => withToken(undefined), { status: 403, code: "InvalidAccessKeyId" });
  });
});

describe("a cached token still expires, and still meets revocation", () => {
  async function usedSession(keyFields) {
    const user = await createUser(server);
    await grant(bucket, user);
    const key = await createKey(server, user, keyFields);
    const used = await openSession(bucket, key);
    expect((await write(used)).status).toBe(200);
    return { user, key, used };
  }

  test("expiry", async () => {
    // A session ends with its key, which gives a short one on a server with default settings.
    const { user, key, used } = await usedSession({ time_to_live: "PT4S" });
    const ofRole = await assumeRole(server, key, await createRole(bucket, { trust: { users: [user.name] } }));
    expect((await write(ofRole)).status).toBe(200);
    await waitUntil(used.expiration);
    for (const expired of [used, ofRole]) {
      await expectOnlySession(() => write(expired), { status: 400, code: "ExpiredToken" });
    }
  });

  test("revocation", async () => {
    const { key, used } = await usedSession();
    await adminClient(server).patch(`/v1/s3/access-keys/${key.accessKeyId}`, { status: "inactive" });
    await expectOnlySession(() => write(used), { status: 403, code: "AccessDenied", message: "revoked" });
  });
});
