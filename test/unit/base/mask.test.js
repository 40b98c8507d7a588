import { expect, test } from "vitest";
import { jsonLog } from "../../../src/base/log.ts";
import { maskCredentials } from "../../../src/base/mask.ts";
import { Secret } from "../../../src/base/secret.ts";

const HEX = "0123456789abcdef".repeat(4);
const KEY = "q7Lw/Xz0RtB+4mKd9VhYs2NcE8uGaP/1oJfT6iWb";
const masked = (text, known) => maskCredentials({ text }, known).text;

test.each([
  [`a?X-Amz-Signature=${HEX}&x-id=GetObject`, "a?X-Amz-Signature=[masked]&x-id=GetObject"],
  [`a%25253Fx-amz-signature%25%33%44${HEX}%ff`, "a?x-amz-signature=[masked]%ff"],
  ["a?Signature=vjbyPxyb%2BdZaN%2FmGa4yT272YEAi%3D&Expires=1", "a?Signature=[masked]&Expires=1"],
  [`a\\u0026X-Amz-Signature\\u003d${HEX}`, "a\\u0026X-Amz-Signature\\u003d[masked]"],
  [`{"secret_access_key": "${HEX}"}`, '{"secret_access_key": "[masked]"}'],
  [`<SecretAccessKey>${KEY}</SecretAccessKey>`, "<SecretAccessKey>[masked]</SecretAccessKey>"],
  [`Bearer ${HEX}`, "Bearer [masked]"],
  [`Authorization: Basic ${btoa(`admin:${HEX}`)}`, "Authorization: Basic [masked]"],
  ["https://admin:hunter2@example.com", "https://admin:[masked]@example.com"],
  [`/v1/s3/users/${encodeURIComponent(KEY)}/policy`, "/v1/s3/users/[masked]/policy"],
])("%s is logged as %s", (text, logged) => {
  expect(masked(text)).toBe(logged);
});

test.each([
  `blobs/sha256/${HEX}`,
  `objects/${HEX.slice(0, 40)}`,
  "events/token=abc/signature=v4/100%25 sure%2F.parquet",
  "The signature does not match the request.",
])("%s is logged as it is", (text) => {
  expect(masked(text)).toBe(text);
});

test("an object that a call has acted on keeps its name, even one that looks like a secret key", () => {
  expect(maskCredentials({ object: KEY, outcome: "ok" }).object).toBe(KEY);
  expect(maskCredentials({ object: KEY, outcome: "refused" }).object).toBe("[masked]");
});

test("a token of the server's own is masked, encoded or cut short", () => {
  const token = `a%41/b?${HEX}`;
  const text = `${token} and ${encodeURIComponent(token)} and ${token.slice(0, 30)}`;
  expect(masked(text, [new Secret(token)])).toBe("[masked] and [masked] and [masked]");
});

test("every event is masked on its way to the log, and the caller's fields stay as they are", () => {
  const lines = [];
  const log = jsonLog(
    (line) => lines.push(JSON.parse(line)),
    () => 0,
  );
  log("background.failed", Object.freeze({ cause: `GET /a?X-Amz-Signature=${HEX} failed` }));
  expect(lines).toMatchObject([{ cause: "GET /a?X-Amz-Signature=[masked] failed" }]);
});
