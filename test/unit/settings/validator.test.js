import { expect, test } from "vitest";
import { isValidator, parseValidatorSettings, validatorWarnings } from "../../../src/settings/validator.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { checkFitsWorker } from "../../../src/settings/variables.ts";

const SOUND = { BUCKETPASS_ISSUER_URL: "https://issuer.test/", BUCKETPASS_SEALING_KEYS: newRingEntry("k1") };

test("an issuer's address and sealing keys make a validator", () => {
  expect([SOUND, { BUCKETPASS_ISSUER_URL: " " }, {}].map(isValidator)).toEqual([true, false, false]);
  expect(parseValidatorSettings(SOUND).ISSUER_URL).toBe("https://issuer.test");
});

test.each([
  ["ADMIN_TOKEN", "t".repeat(32), "must hold no database, master key or admin token"],
  ["MASTER_KEYS", newRingEntry("m1"), "must hold no database, master key or admin token"],
  ["DATABASE_URL", "postgres://user:hunter2@db.test/db", "must hold no database, master key or admin token"],
  ["SEALING_KEYS", undefined, "generates no keys"],
  ...["issuer.test", "ftp://a.test", "https://a.test/s3", "https://u:hunter2@a.test", "http://a:b"].map((url) => [
    "ISSUER_URL",
    url,
    "no user, path or query",
  ]),
])("a fault in %s stops the start (%#)", (name, value, reason) => {
  const parse = () => parseValidatorSettings({ ...SOUND, [`BUCKETPASS_${name}`]: value });
  expect(parse).toThrow(new RegExp(`^BUCKETPASS_${name} .*${reason}`));
  expect(parse).not.toThrow("hunter2");
});

test.each([
  ["ISSUER_URL", "http://127.0.0.1:9000", []],
  ["ISSUER_URL", "http://[::1]:9000", []],
  ["ISSUER_URL", "http://127.0.0.1.test", ["plain http"]],
  ["SESSION_SECONDS", "600", ["Set it on the issuer"]],
  ["ISUER_URL", "x", ["misspelt"]],
])("%s=%s gets the warnings %j", (name, value, expected) => {
  const environment = { ...SOUND, [`BUCKETPASS_${name}`]: value };
  const warnings = validatorWarnings(environment, parseValidatorSettings(environment));
  expect(warnings).toEqual(expected.map((words) => expect.stringContaining(words)));
});

test.each(["DATABASE_URL", "TLS_CERT_FILE", "TLS_KEY_FILE", "TRUSTED_PROXIES"])("a Worker refuses %s", (name) => {
  expect(() => checkFitsWorker({ [`BUCKETPASS_${name}`]: "x" })).toThrow(`${name} does not apply to a Worker`);
  expect(() => checkFitsWorker({ [`BUCKETPASS_${name}`]: "" })).not.toThrow();
});
