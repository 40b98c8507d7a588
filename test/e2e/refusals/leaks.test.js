import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { STANDARD_HEADERS } from "../../../src/s3/metadata.ts";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { askWithToken, serveProviders, signIn } from "../../support/oidc.js";
import { expectRefusal } from "../../support/outcomes.js";
import { createBucket, createKey, createUser, openSession, uniqueName } from "../../support/provision.js";
import { assumeRole, createRole } from "../../support/roles.js";
import { keysOf, s3Client } from "../../support/sdk.js";
import { startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned, sign, withHeaders } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";

const admin = adminClient(server);
let bucket;
let session;

beforeAll(async () => {
  bucket = await createBucket(server);
  session = await openSession(bucket);
});

describe("no secret, token or expected signature appears in a log, error, metric, listing or the database file", () => {
  /** Every file but those in which the server keeps the secrets that it generated, one character to a byte. */
  function storedBytes(folder) {
    const names = readdirSync(folder, { recursive: true }).filter(
      (name) => !/(admin-token|-keys|demo\.env)$/.test(name),
    );
    const files = names
      .map((name) => join(folder, name))
      .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
    return files.map((path) => readFileSync(path, "latin1")).join("\n");
  }

  test("after requests that succeed and fail, with every one of them logged", async () => {
    const own = await startServer({ BUCKETPASS_AUDIT_DATA_REQUESTS: "true" }, { shortcuts: false });
    onTestFinished(own.stop);
    const ownAdmin = adminClient(own);
    const home = await createBucket(own);
    // Without "/" and "+", this secret can be sent in the place of a key id.
    const pair = { access_key_id: "AKIABROUGHTALONG", secret_access_key: uniqueName("secret").padEnd(40, "s") };
    const key = await createKey(own, home.owner, pair);
    const pass = await openSession(home, key);
    const providers = await serveProviders();
    onTestFinished(providers.stop);
    const provider = providers.add();
    const role = await createRole(home, { trust: { users: [home.owner.name], ...provider.trust() } });
    const identityToken = await provider.token();
    const [ofRole, ofIdentity] = await Promise.all([assumeRole(own, key, role), signIn(own, role, identityToken)]);
    const write = { method: "PUT", target: home.path("note"), body: "text" };
    const signed = await sign(own, pass, write);
    const presigned = await presign(own, pass, write);

    const answers = await Promise.all([
      send(own, signed),
      send(own, presigned),
      send(
        own,
        withHeaders(signed, { authorization: signed.headers.authorization.replace(/\w{64}$/, "0".repeat(64)) }),
      ),
      send(own, withHeaders(signed, { authorization: `${signed.headers.authorization}, Extra=1` })),
      send(own, { ...presigned, method: "POST" }),
      send(own, { ...presigned, target: presigned.target.replace(/X-Amz-Date=\w+/, "") }),
      send(own, {
        target: `/v1/s3/nothing?token=${own.adminToken}`,
        headers: { authorization: `Bearer ${own.adminToken}x` },
      }),
      sendSigned(own, { ...pass, sessionToken: `${pass.sessionToken}x` }, write),
      sendSigned(own, { ...pass, accessKeyId: key.accessKeyId }, write),
      sendSigned(own, { accessKeyId: key.secretAccessKey, secretAccessKey: key.accessKeyId }, write),
      sendSigned(own, pass, { target: `/${home.name}?list-type=2&fetch-owner=true` }),
      ownAdmin.call("POST", "/v1/s3/access-keys", Buffer.from(`{"secret_access_key": ${key.secretAccessKey}}`)),
      ownAdmin.call("POST", "/v1/s3/access-keys", { user: { name: "demo" }, secret_access_key: [key.secretAccessKey] }),
      sendSigned(own, ofRole, write),
      sendSigned(own, { ...ofIdentity, secretAccessKey: ofRole.secretAccessKey }, write),
      askWithToken(own, role, `${identityToken}x`),
      ...["users", "access-keys", "buckets", "roles"].map((kind) => ownAdmin.call("GET", `/v1/s3/${kind}`)),
    ]);
    expect(answers.slice(0, 3)).toMatchObject([{ status: 200 }, { status: 200 }, { code: "SignatureDoesNotMatch" }]);
    await Promise.all(answers.filter(({ status }) => status >= 400).map(own.logOf));

    const places = {
      answers: JSON.stringify(answers.map(({ headers, text }) => [headers, text])),
      log: own.stdout() + own.stderr(),
      "data folder": storedBytes(own.dataDir),
    };
    const secrets = {
      "secret key": key.secretAccessKey,
      "session secret": pass.secretAccessKey,
      "session token": pass.sessionToken,
      "role's secret": ofRole.secretAccessKey,
      "role's token": ofRole.sessionToken,
      "web identity's secret": ofIdentity.secretAccessKey,
      "web identity's session token": ofIdentity.sessionToken,
      "provider's token": identityToken,
      "admin token": own.adminToken,
      "expected signature": signed.headers.authorization.slice(-64),
      "presigned signature": /X-Amz-Signature=(\w+)/.exec(presigned.target)[1],
    };
    const metrics = (await ownAdmin.call("GET", "/-/metrics")).text;
    expect(metrics).toContain("bucketpass_");
    for (const [place, text] of Object.entries(places)) {
      expect(text.includes(key.accessKeyId), `the search of the ${place} finds what is public`).toBe(true);
    }
    for (const [place, text] of Object.entries({ ...places, metrics })) {
      for (const [name, secret] of Object.entries(secrets)) {
        const forms = [secret, encodeURIComponent(secret), btoa(secret), Buffer.from(secret).toString("hex")];
        expect(
          forms.some((form) => text.includes(form)),
          `the ${name} in the ${place}`,
        ).toBe(false);
      }
    }
  });
});

describe("stored HTML cannot script our origin; CORS is off until a bucket turns it on", () => {
  test.each(["text/html", "image/svg+xml"])("%s is served in a sandbox", async (type) => {
    await bucket.put("page", "<script>alert(1)</script>", { "content-type": type, "content-security-policy": "" });
    for (const headers of [{}, { range: "bytes=0-" }]) {
      const answer = await send(server, await presign(server, session, { target: bucket.path("page"), headers }));
      expect(answer.headers).toMatchObject({
        "content-type": type,
        "content-security-policy": "sandbox",
        "x-content-type-options": "nosniff",
      });
    }
  });

  test("no answer lets another origin in", async () => {
    const headers = { origin: "https://other.test", "access-control-request-method": "PUT" };
    await bucket.put("shared", "text", { "access-control-allow-origin": "*" });
    const answers = await Promise.all([
      sendSigned(server, session, { target: bucket.path("shared"), headers }),
      send(server, { method: "OPTIONS", target: bucket.path("shared"), headers }),
      send(server, { method: "OPTIONS", target: "/v1/s3/users", headers }),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([200, 403, 401]);
    const names = answers.flatMap((answer) => Object.keys(answer.headers));
    expect(names.filter((name) => name.startsWith("access-control-"))).toEqual([]);
  });

  test("a bucket's rules open that bucket alone, and no admin route", async () => {
    const open = await createBucket(server, { name: uniqueName("open") });
    const CORSRules = [{ AllowedOrigins: ["*"], AllowedMethods: ["GET"] }];
    await s3Client(server, open.owner.key).putBucketCors({ Bucket: open.name, CORSConfiguration: { CORSRules } });
    const headers = { origin: "https://other.test", "access-control-request-method": "GET" };
    const targets = [open.path("a"), bucket.path("a"), "/", `/v1/s3/buckets/${open.name}`, "/-/health"];
    for (const method of ["OPTIONS", "GET"]) {
      const answers = await Promise.all(targets.map((target) => send(server, { method, target, headers })));
      const letIn = targets.filter((_target, index) => "access-control-allow-origin" in answers[index].headers);
      expect(letIn, method).toEqual([open.path("a")]);
    }
  });

  test("a public page is served to a stranger in a sandbox, and only as the type that its writer chose", async () => {
    const open = await createBucket(server);
    await admin.patch(`/v1/s3/buckets/${open.name}`, { acl: "public-read" });
    await open.put("page", "<script>alert(1)</script>", { "content-type": "text/plain" });
    await expectRefusal({
      faulty: () => send(server, { target: `${open.path("page")}?response-content-type=text%2Fhtml` }),
      sound: () => send(server, { target: open.path("page") }),
      state: open.contents,
      status: 400,
      code: "InvalidRequest",
    });
    expect((await send(server, { target: open.path("page") })).headers).toMatchObject({
      "content-security-policy": "sandbox",
      "x-content-type-options": "nosniff",
    });
  });
});

describe("user text stays text", () => {
  test("in XML", async () => {
    const Key = 'xml/</Key></Contents><Contents><Key>forged]]>&amp;"';
    const s3 = s3Client(server, bucket.owner.key);
    await s3.putObject({ Bucket: bucket.name, Key, Body: "text" });
    const listing = await s3.listObjectsV2({ Bucket: bucket.name, Prefix: Key.slice(0, 20) });
    expect([listing.Prefix, ...keysOf(listing)]).toEqual([Key.slice(0, 20), Key]);

    // The refusal quotes the session's prefix.
    const marked = await openSession(bucket, bucket.owner.key, { prefix: "<script>" });
    const { text } = await sendSigned(server, marked, { target: bucket.path("note") });
    expect(text).toContain("&lt;script&gt;");
  });

  test("in JSON logs", async () => {
    const key = 'log"}\n{"event":"forged"}\r\u001b[2J';
    const refusal = await send(server, { target: bucket.path(key) });
    expect(await server.logOf(refusal)).toMatchObject({ event: "request", object: key });
    expect(server.logs().filter(({ event }) => event === "forged")).toEqual([]);
    expect(server.stdout().includes("\u001b")).toBe(false);
  });

  test("in headers", async () => {
    async function putWithNote(note) {
      const target = `${bucket.path("noted")}?x-amz-meta-note=${encodeURIComponent(note)}`;
      return send(server, await presign(server, session, { method: "PUT", target, body: "text" }));
    }
    await expectRefusal({
      faulty: () => putWithNote("a\r\nset-cookie: b"),
      // These two characters end in the bytes of a line break, for a server that writes only their low bytes.
      sound: () => putWithNote("a\u010d\u010aset-cookie: b"),
      state: bucket.contents,
      status: 400,
      code: "InvalidArgument",
    });
    const { headers } = await bucket.get("noted");
    expect(headers["set-cookie"]).toBeUndefined();
    expect(headers["x-amz-meta-note"]).toBe(
      `=?UTF-8?B?${Buffer.from("a\u010d\u010aset-cookie: b").toString("base64")}?=`,
    );
  });

  test.each(STANDARD_HEADERS)("in a stored %s", async (name) => {
    const text = "a\u010d\u010aset-cookie: b";
    const asSent = Buffer.from(text).toString("latin1");
    const write = {
      method: "PUT",
      target: bucket.path("described"),
      headers: { [name]: text },
      body: Buffer.from("text"),
    };
    expect((await send(server, withHeaders(await sign(server, session, write), { [name]: asSent }))).status).toBe(200);

    for (const read of [{ method: "GET" }, { method: "HEAD" }, { headers: { range: "bytes=1-" } }]) {
      const { headers } = await sendSigned(server, session, { target: write.target, ...read });
      expect(headers["set-cookie"]).toBeUndefined();
      expect(headers[name]).toContain(asSent);
    }
  });

  test("in the shell command that the first start prints", async () => {
    const folder = mkdtempSync(join(tmpdir(), "bucketpass-quoting-"));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    const own = await startServer({}, { dataDir: join(folder, 'it\'s $(echo mine); "really"') });
    onTestFinished(own.stop);

    const command = await waitFor("the hint", () => /set -a;.*/.exec(own.stderr())?.[0]);
    expect(execFileSync("sh", ["-c", `${command}; echo "$AWS_ENDPOINT_URL"`], { encoding: "utf8" })).toBe(
      `${own.url}\n`,
    );
  });

  test("in SQL", async () => {
    const text = "' OR '1'='1'; DROP TABLE users; --";
    const { name } = await createUser(server, { comment: text });
    expect((await admin.get(`/v1/s3/users/${name}`)).comment).toBe(text);
    for (const kind of ["users", "buckets", "access-keys"]) {
      expect((await admin.call("DELETE", `/v1/s3/${kind}/${encodeURIComponent(text)}`)).status).toBe(404);
    }

    const key = uniqueName(text);
    await bucket.put(key, "text");
    const s3 = s3Client(server, bucket.owner.key);
    expect(keysOf(await s3.listObjectsV2({ Bucket: bucket.name, Prefix: text }))).toEqual([key]);
  });
});
