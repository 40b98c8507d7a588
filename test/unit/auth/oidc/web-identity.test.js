import { CompactSign } from "jose";
import { expect, test } from "vitest";
import { AUDIENCE, newKey } from "../../../support/oidc.js";
import { setUp } from "./helpers.js";

test("a token holds until the moment of its expiry, with no grace", async () => {
  const { clock, provider, outcome } = setUp();
  const token = await provider.token();
  clock.time += 299_999;
  expect(await outcome(token)).toBe("ok");
  clock.time += 1;
  expect(await outcome(token)).toBe("ExpiredTokenException");
  clock.time += 120_000;
  expect(await outcome(token)).toBe("ExpiredTokenException");
});

test("a token that expires while the keys are fetched is refused", async () => {
  const { clock, provider, outcome } = setUp();
  const { answerKeys } = provider;
  provider.answerKeys = () => {
    clock.time += 2000;
    return answerKeys();
  };
  expect(await outcome(provider.token({ exp: clock.time / 1000 + 1 }))).toBe("ExpiredTokenException");
});

test("the provider's clock may be a minute ahead, and no more", async () => {
  const { clock, provider, reason } = setUp();
  expect(await reason(provider.token({ nbf: clock.time / 1000 + 60 }))).toBe("ok");
  expect(await reason(provider.token({ nbf: clock.time / 1000 + 61 }))).toMatch(/not valid yet/);
});

test("of a token's audiences, the one counts for which the role trusts the subject", async () => {
  const { provider, verify } = setUp();
  const oidc = [...provider.trust({ audience: "other", subject: "bob" }).oidc, ...provider.trust().oidc];
  const identity = await verify(provider.token({ aud: ["other", AUDIENCE] }), { oidc });
  expect(identity).toEqual({ issuer: provider.issuer, audience: AUDIENCE, subject: "alice" });
});

test("an audience that the role names for another issuer does not count", async () => {
  const { provider, verify } = setUp();
  const other = provider.trust({ issuer: "https://other.example.test", audience: "other" });
  const oidc = [...provider.trust().oidc, ...other.oidc];
  await expect(verify(provider.token({ aud: "other" }), { oidc })).rejects.toThrow(/its audience/);
});

test.each([
  ["a lone surrogate", '"\\ud800"'],
  ["bytes that are not UTF-8", '"\xff"'],
])("a subject of %s, which could be taken for another, is refused", async (_name, json) => {
  const { provider, outcome } = setUp();
  const [{ header, privateKey }] = provider.keys;
  const payload = Buffer.from(JSON.stringify(provider.claims()).replace('"alice"', json), "latin1");
  const token = new CompactSign(payload).setProtectedHeader(header).sign(privateKey);
  expect(await outcome(token)).toBe("InvalidIdentityToken");
});

test.each([
  ["is for encryption", (key) => ({ ...key.jwk, use: "enc" })],
  ["is for another algorithm", (key) => ({ ...key.jwk, alg: "ES384" })],
  ["was published with its private half", (key) => ({ ...key.jwk, ...key.privateKey.export({ format: "jwk" }) })],
  ["is broken", (key) => ({ ...key.jwk, x: "AAAA" })],
])("a key that %s proves nothing, and leaves the others usable", async (_name, publish) => {
  const { provider, outcome } = setUp();
  const key = newKey();
  provider.keys.push({ jwk: publish(key) });
  expect(await outcome(provider.token({}, key))).toBe("InvalidIdentityToken");
  expect(await outcome()).toBe("ok");
});

test("a role that names Google without a scheme takes both forms of its iss as one issuer", async () => {
  const { provider, verify, outcome } = setUp("https://accounts.google.com");
  const issuer = "accounts.google.com";
  for (const iss of [issuer, provider.issuer]) {
    expect(await verify(provider.token({ iss }), provider.trust({ issuer }))).toMatchObject({
      issuer,
      subject: "alice",
    });
  }
  await expect(verify(provider.token({ iss: `http://${issuer}` }), provider.trust({ issuer }))).rejects.toThrow();
  expect(await outcome(provider.token({ iss: issuer })), "a role that names the URL").toBe("AccessDenied");
});
