import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { lacksOpenssl, makeCertificate } from "../../support/certificates.js";
import { askWithToken, newKey, serveProviders } from "../../support/oidc.js";
import { createBucket } from "../../support/provision.js";
import { createRole } from "../../support/roles.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { server } from "../../support/shared-server.js";

let providers;
let bucket;
beforeAll(async () => {
  [providers, bucket] = await Promise.all([serveProviders(), createBucket(server)]);
});
afterAll(() => providers?.stop());

/** A provider of which the server knows nothing yet, and a role that trusts it. */
async function setUp(provider = providers.add(), home = bucket) {
  const role = await createRole(home, { trust: provider.trust() });
  return { provider, role, ask: async (key) => askWithToken(home.server, role, await provider.token({}, key)) };
}

const times = (count, call) => Promise.all(Array.from({ length: count }, () => call()));
const statusesOf = (answers) => [...new Set(answers.map(({ status }) => status))];

/** The caller learns nothing of what the provider said. The log has it. */
async function expectOutOfReach(answer, reason) {
  expect(answer).toMatchObject({ status: 400, code: "IDPCommunicationError" });
  expect(answer.text).not.toContain("127.0.0.1");
  expect((await server.logOf(answer)).reason).toMatch(reason);
}

// Side by side, so that the others run while two wait for the server's time-out.
describe.concurrent("discovery", () => {
  const unfinished = () => new ReadableStream({ start: (controller) => controller.enqueue(Buffer.from("{")) });

  test.each([
    ["never answers", () => new Promise(() => {})],
    ["never ends its answer", () => new Response(unfinished())],
  ])("gives up on a provider that %s, for all who wait", async (_name, answerKeys) => {
    const { provider, ask } = await setUp();
    provider.answerKeys = answerKeys;
    for (const answer of await times(2, ask)) await expectOutOfReach(answer, /took over 5 seconds/);
  });

  describe.each(["answerConfiguration", "answerKeys"])("with a faulty %s", (step) => {
    test.each([
      ["an error", () => new Response("{}", { status: 500 }), /answered 500/],
      ["HTML", () => new Response("<html>"), /faulty JSON object/],
      ["no body", () => new Response(null), /faulty JSON object/],
      ["other JSON", () => Response.json({ keys: "none" }), /missing or faulty (issuer|keys)/],
      ["too much", () => Response.json({ padding: "x".repeat(256 * 1024) }), /over 262144 bytes/],
    ])("refuses %s", async (_name, answer, reason) => {
      const { provider, ask } = await setUp();
      provider[step] = answer;
      await expectOutOfReach(await ask(), reason);
    });

    test("follows no redirect", async () => {
      const { provider, ask } = await setUp();
      const elsewhere = providers.add();
      provider[step] = () => Response.redirect(elsewhere.configuration.jwks_uri, 302);
      await expectOutOfReach(await ask(), /answered 302/);
      expect(elsewhere.asked).toEqual([]);
    });
  });

  test("refuses a document about another issuer, and does not fetch its keys", async () => {
    const { provider, ask } = await setUp();
    provider.configuration.issuer += "/other";
    await expectOutOfReach(await ask(), /is about the issuer/);
    expect(provider.asked).toHaveLength(1);
  });

  test("names the URL at which nobody listens", async () => {
    const gone = await serveProviders();
    const { provider, ask } = await setUp(gone.add());
    gone.stop();
    await expectOutOfReach(await ask(), `${provider.issuer}/.well-known/openid-configuration could not be fetched`);
  });
});

describe("a provider's keys", () => {
  test("are fetched once, for first calls that come together and for later ones", async () => {
    const { provider, ask } = await setUp();
    expect(provider.asked).toEqual([]);
    expect(statusesOf([...(await times(20, ask)), await ask()])).toEqual([200]);
    expect(provider.asked).toEqual([`${provider.issuer}/.well-known/openid-configuration`, `${provider.issuer}/keys`]);
  });

  test("are not fetched again for each token with an unknown key", async () => {
    const { provider, ask } = await setUp();
    await ask();
    const start = Date.now();
    for (let round = 0; round < 3; round++) expect(statusesOf(await times(10, () => ask(newKey())))).toEqual([400]);
    const pauses = Math.floor((Date.now() - start) / 5000);
    expect(provider.discoveries).toBeLessThanOrEqual(2 + pauses);
    expect((await ask()).status).toBe(200);
  });

  test.each([
    ["a new key id", {}],
    ["the same key id", { kid: "only" }],
    ["no key id", { kid: undefined }],
  ])("roll over to one with %s, and the withdrawn one then fails", async (_name, fields) => {
    const { provider, ask } = await setUp();
    const [old, next] = [newKey(fields), newKey(fields)];
    provider.keys = [old];
    expect((await ask(old)).status).toBe(200);

    provider.keys = [next];
    expect(statusesOf(await times(5, () => ask(next)))).toEqual([200]);
    expect(provider.discoveries).toBe(2);
    expect((await ask(old)).code).toBe("InvalidIdentityToken");
  });

  test("are each tried for a token that names none", async () => {
    const { provider, ask } = await setUp();
    provider.keys = [newKey({ kid: undefined }), newKey({ kid: undefined })];
    expect(statusesOf(await Promise.all(provider.keys.map(ask)))).toEqual([200]);
    expect((await ask(newKey({ kid: undefined }))).code).toBe("InvalidIdentityToken");
  });
});

// No token is ever sent for these, so none could be fetched even if it were saved.
test.each([
  "http://id.example.test",
  "http://127.0.0.1.example.test",
  "http://127.0.0.1@id.example.test",
  "https://id.example.test?tenant=1",
  "id.example.test",
])("a role cannot be saved with the issuer %s", async (issuer) => {
  const { provider, role } = await setUp();
  const trust = provider.trust({ issuer });
  const admin = adminClient(server);
  const answers = [
    await admin.call("POST", "/v1/s3/roles", { name: `${role.name}-2`, bucket: bucket.name, mode: "ReadOnly", trust }),
    await admin.call("PATCH", `/v1/s3/roles/${role.name}`, { trust }),
  ];
  for (const answer of answers) expect(answer).toMatchObject({ status: 400, message: expect.stringMatching(/https/) });
  expect(await admin.get(`/v1/s3/roles/${role.name}`)).toEqual(role);
});

describe.runIf(!lacksOpenssl)("a provider on https with a private CA", () => {
  let folder;
  let certificate;
  let secure;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "bucketpass-oidc-"));
    certificate = makeCertificate(folder, "provider");
    secure = await serveProviders({ cert: certificate.cert, key: certificate.key });
  });
  afterAll(() => {
    secure?.stop();
    rmSync(folder, { recursive: true });
  });

  test("is not asked by a server that does not know the CA", async () => {
    const { provider, ask } = await setUp(secure.add());
    await expectOutOfReach(await ask(), /could not be fetched/);
    expect(provider.asked).toEqual([]);
  });

  test.runIf(RUNTIME === "node")("is trusted through NODE_EXTRA_CA_CERTS", async ({ onTestFinished }) => {
    const trusting = await startServer({ NODE_EXTRA_CA_CERTS: certificate.certFile });
    onTestFinished(trusting.stop);
    const { ask } = await setUp(secure.add(), await createBucket(trusting));
    expect((await ask()).status).toBe(200);
  });
});
