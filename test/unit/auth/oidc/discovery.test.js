import { expect, test } from "vitest";
import { setUp } from "./helpers.js";

test.each([
  ["https://id.example.test", "https://id.example.test/.well-known/openid-configuration"],
  ["https://id.example.test/", "https://id.example.test/.well-known/openid-configuration"],
  ["https://id.example.test/realms/a", "https://id.example.test/realms/a/.well-known/openid-configuration"],
])("the issuer %s is looked up at %s, and may keep its keys on another host", async (issuer, start) => {
  const { provider, outcome } = setUp(issuer);
  provider.configuration.jwks_uri = "https://keys.example.test/certs";
  expect(await outcome()).toBe("ok");
  expect(provider.asked).toEqual([start, "https://keys.example.test/certs"]);
});

test("an issuer on plain http is never fetched, even if a role names it", async () => {
  const { provider, reason } = setUp("http://id.example.test");
  expect(await reason()).toMatch(/is not https/);
  expect(provider.asked).toEqual([]);
});

test.each([
  ["https://id.example.test", "http://id.example.test/keys", /is not https/],
  ["http://127.0.0.1:1", "http://id.example.test/keys", /is not https/],
  ["https://id.example.test", "file:///keys.json", /is not https/],
  ["https://id.example.test", "data:application/json,{}", /is not https/],
  ["https://id.example.test", "/keys", /faulty jwks_uri/],
  ["https://id.example.test", "http://127.0.0.1/keys", /points at this machine/],
  ["https://id.example.test", "http://2130706433/keys", /points at this machine/],
  ...["localhost", "localhost.", "a.localhost", "0.0.0.0", "[::]", "[::ffff:127.0.0.1]"].map((host) => [
    "https://id.example.test",
    `https://${host}/keys`,
    /points at this machine/,
  ]),
])("the keys of %s are never fetched from %s", async (issuer, jwksUri, why) => {
  const { provider, reason } = setUp(issuer);
  provider.configuration.jwks_uri = jwksUri;
  expect(await reason()).toMatch(why);
  expect(provider.asked).toEqual([`${issuer}/.well-known/openid-configuration`]);
});

test("a provider may have a hundred keys, and no more", async () => {
  const { clock, provider, reason } = setUp();
  provider.keys = Array(101).fill(provider.keys[0]);
  expect(await reason()).toMatch(/faulty keys/);
  provider.keys.pop();
  clock.time += 5000;
  expect(await reason()).toBe("ok");
});

test("a document without an end is not read beyond the limit", async () => {
  const { provider, reason } = setUp();
  let isCancelled = false;
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(64 * 1024)),
    cancel() {
      isCancelled = true;
    },
  });
  provider.answerKeys = () => new Response(endless);
  expect(await reason()).toMatch(/over 262144 bytes/);
  expect(isCancelled).toBe(true);
});
