import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import { StartupError } from "../../../src/base/errors.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { parseSettings, SECRET_NAMES, settingWarnings } from "../../../src/settings/variables.ts";
import { errorOf } from "../../support/values.js";

const [SEALING, MASTER, SPARE] = [0xfb, 2, 3].map((byte) => Buffer.alloc(32, byte).toString("base64"));
const TOKEN = "hunter2-".repeat(4);
const SECRETS = { ADMIN_TOKEN: TOKEN, SEALING_KEYS: `k1:${SEALING}`, MASTER_KEYS: `m1:${MASTER}` };

function environmentOf(variables) {
  const entries = Object.entries({ ...SECRETS, ...variables });
  return Object.fromEntries(entries.map(([name, value]) => [`BUCKETPASS_${name}`, value]));
}

const parse = (variables) => parseSettings(environmentOf(variables));

function expectNoSecretIn(value) {
  const shown = inspect(value, { depth: null });
  for (const secret of [SEALING, MASTER, SPARE, TOKEN]) expect(shown).not.toContain(secret.slice(0, 7));
}

test("only the secrets are needed, and an empty variable counts as unset", () => {
  expect(parse({ PORT: "", REGION: " ", DATABASE_URL: "" })).toMatchObject({
    HOST: "127.0.0.1",
    PORT: 9000,
    DATA_DIR: ".bucketpass",
    DOMAINS: ["localhost"],
    SESSION_SECONDS: 300,
    FAIL_CLOSED: false,
    AUDIT_DATA_REQUESTS: false,
  });
});

test.each([
  ["HOST", "::", "::"],
  ["PORT", " 0\r", 0],
  ["SESSION_SECONDS", 3600, 3600],
  ["FAIL_CLOSED", true, true],
  ["FAIL_CLOSED", "TRUE", true],
  ["AUDIT_DATA_REQUESTS", "0", false],
  ["DOMAINS", "S3.Example.com, b.test,", ["s3.example.com", "b.test", "localhost"]],
  ["MAX_KEY_TTL", "PT1H", { text: "PT1H", milliseconds: 3_600_000 }],
  ["MAX_KEY_TTL", "0", undefined],
])("%s=%j is read as %j", (name, value, expected) => {
  expect(parse({ [name]: value })[name]).toEqual(expected);
});

test("a ring keeps its order, and takes either base64 alphabet", () => {
  const urlSafe = Buffer.from(SEALING, "base64").toString("base64url");
  const ring = parse({ SEALING_KEYS: `new:${SPARE},\n old:${urlSafe}, ${newRingEntry("made")}` }).SEALING_KEYS;
  expect(ring.map(({ id }) => id)).toEqual(["new", "old", "made"]);
  expect(ring.slice(0, 2).map(({ bytes }) => bytes.reveal().toString("base64"))).toEqual([SPARE, SEALING]);
});

test("parsed settings can be printed", () => {
  expectNoSecretIn([parse({}), JSON.stringify(parse({}))]);
  expect(inspect(parse({}), { depth: null })).not.toMatch(/Buffer|Uint8Array/);
});

describe("a bad value stops the start, names its variable and the fix, and shows no secret", () => {
  const ringFaults = [
    ["", "is empty"],
    [SPARE, "has no id"],
    [`${SPARE}:k1`, "has no id"],
    [`${"k".repeat(17)}:${SPARE}`, "has no id"],
    [`k1:${SPARE.slice(4)}`, "not 32 bytes"],
    [`k1:${SPARE}!`, "not 32 bytes"],
    [`k1:${SPARE},k2`, "entry 2"],
    [`k1:${SPARE},k1:${SEALING}`, "repeats an id"],
    [`k1:${SPARE},k2:${SPARE}`, "repeats a key"],
  ];

  test.each([
    ["HOST", "http://0.0.0.0", "such as 127.0.0.1"],
    ...["65536", "-1", "80a", "1e3"].map((value) => ["PORT", value, "from 0 to 65535"]),
    ...["0", "3601", "5m", "1.5"].map((value) => ["SESSION_SECONDS", value, "from 1 to 3600"]),
    ...["*.a.test", "https://a.test", "a.test:443", "192.0.2.1"].map((value) => [
      "DOMAINS",
      value,
      "host names such as",
    ]),
    ...["90d", "P1Y", "P1096D"].map((value) => ["MAX_KEY_TTL", value, "such as P90D"]),
    ["REGION", "US East", "such as us-east-1"],
    ["FAIL_CLOSED", "yes", "true or false"],
    ["AUDIT_DATA_REQUESTS", "on", "true or false"],
    ...["", TOKEN.slice(1), `${TOKEN} x`, `${TOKEN}é`].map((value) => ["ADMIN_TOKEN", value, "openssl rand -hex 32"]),
    ...SECRET_NAMES.map((name) => [name, undefined, "wrangler secret put"]),
    ...["SEALING_KEYS", "MASTER_KEYS"].flatMap((name) =>
      ringFaults.map(([value, fault]) => [name, value, new RegExp(`${fault}.*openssl rand -base64 32`)]),
    ),
    ["MASTER_KEYS", `m1:${MASTER},m2:${SEALING}`, "keys of its own"],
    ["DATABASE_URL", `mysql://user:${TOKEN}@db.test/db`, "must be like postgres://"],
    ["UPSTREAM_SECRET_ACCESS_KEY", TOKEN, "An upstream needs it"],
    ["ISSUER_URL", "https://issuer.test", "only for a standalone validator"],
  ])("%s=%j", (name, value, fix) => {
    const error = errorOf(() => parse({ [name]: value }));
    expect(error).toBeInstanceOf(StartupError);
    expect(error.message).toContain(`BUCKETPASS_${name} `);
    expect(error.message).toMatch(fix);
    expectNoSecretIn(error);
  });

  test("all faults are told at once, one to a line", () => {
    const lines = errorOf(() => parse({ PORT: "x", ADMIN_TOKEN: "x" })).message.split("\n");
    expect(lines.map((line) => line.split(" ")[0])).toEqual(["BUCKETPASS_PORT", "BUCKETPASS_ADMIN_TOKEN"]);
  });
});

test("a misspelt variable and a short session get a warning", () => {
  const warningsOf = (variables) => settingWarnings({ PATH: "/bin", ...environmentOf(variables) }, parse(variables));
  expect(warningsOf({ SESSION_SECONDS: 120, URL: "http://127.0.0.1:9000" })).toEqual([]);
  expect(warningsOf({ SESSION_SECONDS: 119 })).toEqual([expect.stringContaining("BUCKETPASS_SESSION_SECONDS ")]);
  expect(warningsOf({ ADMIN_TOKN: TOKEN })).toEqual([expect.stringContaining("BUCKETPASS_ADMIN_TOKN ")]);
  expectNoSecretIn(warningsOf({ ADMIN_TOKN: TOKEN }));
});
