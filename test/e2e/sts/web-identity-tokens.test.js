import { UnsecuredJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { send } from "../../support/http.js";
import { askWithToken, newKey, serveProviders, webIdentityForm } from "../../support/oidc.js";
import { createBucket } from "../../support/provision.js";
import { createRole } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";

let providers;
let provider;
let bucket;
let role;
beforeAll(async () => {
  [providers, bucket] = await Promise.all([serveProviders(), createBucket(server)]);
  provider = providers.add();
  provider.keys.push(newKey({ alg: "RS256" }), newKey({ alg: "EdDSA" }));
  role = await createRole(bucket, { trust: provider.trust({ subject: "al*" }) });
});
afterAll(() => providers?.stop());

const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;
const encode = (json) => Buffer.from(JSON.stringify(json)).toString("base64url");
const withHeader = (key, fields) => ({ ...key, header: { ...key.header, ...fields } });

/** Neither the answer nor the log may hold the token's claims or its signature. */
async function expectNoLeak(answer, token) {
  const said = answer.text + JSON.stringify([answer.headers, await server.logOf(answer)]) + server.stderr();
  for (const part of token.split(".").filter(({ length }) => length > 16)) expect(said).not.toContain(part);
}

async function expectRefused(token, code, message) {
  const answer = await askWithToken(server, role, token);
  const status = code === "AccessDenied" ? 403 : 400;
  expect(answer).toMatchObject({ status, code, message: expect.stringMatching(message) });
  await expectNoLeak(answer, token);
  expect((await askWithToken(server, role, await provider.token())).status).toBe(200);
}

test.each([
  ["ES256", 0],
  ["RS256", 1],
  ["PS512", 1],
  ["EdDSA", 2],
  ["Ed25519", 2],
])("a token signed by %s is taken, and stays out of the log", async (alg, index) => {
  const token = await provider.token({}, withHeader(provider.keys[index], { alg }));
  const answer = await askWithToken(server, role, token);
  expect(answer.status).toBe(200);
  await expectNoLeak(answer, token);
});

describe("a token that the provider has signed", () => {
  test.each([
    ["another audience", { aud: "other" }, "InvalidIdentityToken", /its audience/],
    ["an audience that only starts right", { aud: ["bucketpass2"] }, "InvalidIdentityToken", /its audience/],
    ["an empty list of audiences", { aud: [] }, "InvalidIdentityToken", /its audience/],
    ["a subject outside the pattern", { sub: "mallory-al" }, "AccessDenied", /does not trust/],
    ["a time that is just over", { exp: inSeconds(-1) }, "ExpiredTokenException", /has expired/],
    ["a time that is long over", { exp: inSeconds(-3600) }, "ExpiredTokenException", /has expired/],
    ["a time that has not come", { nbf: inSeconds(3600) }, "InvalidIdentityToken", /not valid yet/],
    ["no issuer", { iss: undefined }, "AccessDenied", /does not trust/],
    ["no audience", { aud: undefined }, "InvalidIdentityToken", /aud&quot; is missing/],
    ["no subject", { sub: undefined }, "InvalidIdentityToken", /sub&quot; is missing/],
    ["no expiry", { exp: undefined }, "InvalidIdentityToken", /exp&quot; is missing/],
    ["an expiry that is text", { exp: "9999999999" }, "InvalidIdentityToken", /exp&quot; is missing or wrong/],
    ["an empty subject", { sub: "" }, "InvalidIdentityToken", /its subject/],
    ["a list as its subject", { sub: ["alice"] }, "InvalidIdentityToken", /its subject/],
    ["a subject of two lines", { sub: "alice\nbob" }, "InvalidIdentityToken", /its subject/],
    ["a subject of 256 characters", { sub: "al".repeat(128) }, "InvalidIdentityToken", /its subject/],
  ])("is refused with %s", async (_name, claims, code, message) => {
    await expectRefused(await provider.token(claims), code, message);
  });

  test("is refused with an issuer that is nearly the role's", async () => {
    for (const iss of [`${provider.issuer}/`, provider.issuer.toUpperCase(), [provider.issuer]]) {
      await expectRefused(await provider.token({ iss }), "AccessDenied", /does not trust/);
    }
  });
});

describe("a forged token", () => {
  test("is refused with the algorithm none", async () => {
    await expectRefused(new UnsecuredJWT(provider.claims()).encode(), "InvalidIdentityToken", /its algorithm/);
  });

  test("is refused with HS256 and the public key as its secret", async () => {
    const { header, publicKey } = provider.keys[1];
    const privateKey = Buffer.from(publicKey.export({ type: "spki", format: "pem" }));
    const token = await provider.token({}, withHeader({ header, privateKey }, { alg: "HS256" }));
    await expectRefused(token, "InvalidIdentityToken", /its algorithm/);
  });

  test("cannot bring its own key, or say where to fetch one", async () => {
    const forger = providers.add();
    const [key] = forger.keys;
    const url = forger.configuration.jwks_uri;
    for (const fields of [{ jwk: key.jwk }, { jku: url }, { x5u: url }, { kid: url }, provider.keys[0].header]) {
      await expectRefused(await provider.token({}, withHeader(key, fields)), "InvalidIdentityToken", /no key of its/);
    }
    expect(forger.asked).toEqual([]);
  });

  test("cannot make the server fetch an issuer that the role does not name, even if another role does", async () => {
    const other = providers.add();
    await createRole(bucket, { trust: other.trust() });
    await expectRefused(await other.token(), "AccessDenied", /does not trust/);
    const noRole = await askWithToken(server, { arn: `${role.arn}-not` }, await other.token());
    expect(noRole).toMatchObject({ code: "AccessDenied", message: expect.stringMatching(/does not trust/) });
    expect(other.asked).toEqual([]);
  });

  test("cannot use the key of another issuer that the role names", async () => {
    const other = providers.add();
    const both = await createRole(bucket, { trust: { oidc: [...provider.trust().oidc, ...other.trust().oidc] } });
    expect((await askWithToken(server, both, await other.token())).status).toBe(200);
    const crossed = await provider.token({}, other.keys[0]);
    expect((await askWithToken(server, both, crossed)).code).toBe("InvalidIdentityToken");
  });

  test.each([
    ["other claims", ([header, , signature]) => [header, encode(provider.claims({ sub: "alan" })), signature]],
    ["another header", ([, claims, signature]) => [encode({ alg: "ES256" }), claims, signature]],
    ["a header that is no JSON", ([, claims, signature]) => ["AAAA", claims, signature]],
    ["claims that are no object", ([header, , signature]) => [header, encode(null), signature]],
    ["a signature of zeros", ([header, claims]) => [header, claims, "A".repeat(86)]],
    ["a cut signature", ([header, claims, signature]) => [header, claims, signature.slice(0, 40)]],
    ["an empty signature", ([header, claims]) => [header, claims, ""]],
    ["two parts", (parts) => parts.slice(0, 2)],
    ["five parts", (parts) => [...parts, "AAAA", "AAAA"]],
  ])("is refused with %s", async (_name, alter) => {
    const token = alter((await provider.token()).split(".")).join(".");
    await expectRefused(token, "InvalidIdentityToken", /is refused/);
  });
});

test("a call without a token names what is missing", async () => {
  await expectRefused("\n", "ValidationError", /WebIdentityToken is missing/);
});

test("a token of 20,000 characters, AWS's most, is taken", async () => {
  const token = await provider.token({ groups: "g".repeat(14_800) });
  expect(token.length).toBeGreaterThan(20_000);
  expect((await askWithToken(server, role, token)).status).toBe(200);
});

test("a token in the wrong place stays out of the answer and the log", async () => {
  const token = await provider.token();
  const form = webIdentityForm(role.arn, token);
  const misplaced = ["Action", "Version", "RoleArn", "RoleSessionName", "DurationSeconds", "Policy"];
  const bodies = [
    ...misplaced.map((name) => webIdentityForm(role.arn, token, { [name]: token })),
    token,
    `${form}&${token}`,
    `${form}&${token}&${token}`,
    `${form}&WebIdentityToken=${token}`,
    `${form}%ZZ`,
  ];
  const requests = bodies.map((body) => ({ method: "POST", target: "/", body }));
  for (const request of [...requests, { target: `/?${form}x` }]) {
    const answer = await send(server, request);
    expect([400, 403]).toContain(answer.status);
    await expectNoLeak(answer, token);
  }
});
