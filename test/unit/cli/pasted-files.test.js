import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command } from "commander";
import { afterAll, afterEach, describe, expect, test, vi } from "vitest";
import { readRing } from "../../../src/base/key-ring.ts";
import { prefixOption } from "../../../src/cli/command.ts";
import { readVariables } from "../../../src/cli/input.ts";
import { parseEnvFile } from "../../../src/node/files.ts";
import { pointDemoAt } from "../../../src/node/runtime.ts";
import { checkPolicy } from "../../../src/policy/document.ts";

const scratch = mkdtempSync(join(tmpdir(), "bucketpass-test-"));
afterAll(() => rmSync(scratch, { recursive: true }));
afterEach(() => vi.restoreAllMocks());

function saved(name, text) {
  writeFileSync(join(scratch, name), text);
  return join(scratch, name);
}

async function warningsOf(work) {
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  await work();
  return write.mock.calls.map(([text]) => text).join("");
}

describe("an env file", () => {
  test.each([
    ["BUCKETPASS_ADMIN_TOKEN=$(</run/secrets/bucketpass-admin-token)", "needs a shell"],
    ['BUCKETPASS_ADMIN_TOKEN="${ADMIN_TOKEN_FROM_THE_SECRET_STORE}"', "needs a shell"],
    ["AWS_SECRET_ACCESS_KEY=`cat secret`", "needs a shell"],
    ["BUCKETPASS_DATABASE_URL=postgres://me:$PASSWORD@127.0.0.1/db", "needs a shell"],
    ["BUCKETPASS_DATA_DIR=$HOME/data", "needs a shell"],
    ["BUCKETPASS_DATA_DIR=~/data", "needs a shell"],
    ["export AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=b", "one NAME=VALUE a line"],
    ["export AWS_SECRET_ACCESS_KEY=b;", "one NAME=VALUE a line"],
    ['$Env:AWS_ACCESS_KEY_ID="a"', "PowerShell"],
    ["SET AWS_ACCESS_KEY_ID=a", "cmd"],
    ["[default]", "~/.aws/credentials"],
  ])("with %s is refused", (line, why) => {
    expect(() => parseEnvFile(line, "x.env")).toThrow(why);
  });

  test.each([
    ["AWS_SECRET_ACCESS_KEY='$(a) ${B};'", "$(a) ${B};"],
    ["AWS_SECRET_ACCESS_KEY=pa$$W0RD$X`(", "pa$$W0RD$X`("],
    ['AWS_SECRET_ACCESS_KEY="a;"', "a;"],
    ["PATH=$PATH:~/bin", "$PATH:~/bin"],
  ])("with %s is read", (line, value) => {
    expect(Object.values(parseEnvFile(line, "x.env"))).toEqual([value]);
  });

  test("warns of a variable that only the real environment can give", async () => {
    const path = saved("cluster.env", "PGPASSWORD=hunter2\nBUCKETPASS_PORT=1\n");
    const warning = `Warning: PGPASSWORD has no effect in ${path}. Set it in the environment.\n`;
    expect(await warningsOf(() => readVariables(path))).toBe(warning);
  });
});

test("a start keeps what someone has written into demo.env", () => {
  const own = "# Mine\nexport AWS_ACCESS_KEY_ID=A\nexport AWS_PAGER='less -R'\n";
  const demoEnv = saved("demo.env", `${own}export AWS_ENDPOINT_URL=http://127.0.0.1:1\n`.replaceAll("\n", "\r\n"));
  pointDemoAt("http://127.0.0.1:2", { demoEnv }, { REGION: "here" });
  const ours = "export AWS_ENDPOINT_URL=http://127.0.0.1:2\nexport AWS_REGION=here\nexport AWS_DEFAULT_REGION=here\n";
  expect(readFileSync(demoEnv, "utf8")).toBe(own + ours);
});

test("a key ring may have comments", () => {
  const entry = (number) => `k${number}:${Buffer.alloc(32, number).toString("base64")}`;
  const ring = readRing(`# Since May\n${entry(3)} # new, in use\n#${entry(2)}\n${entry(1)}\n`);
  expect(ring.map(({ id }) => id)).toEqual(["k3", "k1"]);
});

test.each(["Policy", "PolicyDocument", "PolicyVersion"])("a policy inside the aws CLI's %s is told so", (wrapper) => {
  expect(() => checkPolicy({ [wrapper]: "{}" }, "bucket")).toThrow(`${wrapper}: This is a wrapper`);
});

test("a prefix that ends as a pattern does gets a warning", async () => {
  expect(await warningsOf(() => prefixOption("").parseArg("reports/"))).toBe("");
  expect(await warningsOf(() => prefixOption("").parseArg("reports/*"))).toContain("plain text");
});

test("a second prefix is refused", () => {
  const command = new Command()
    .exitOverride()
    .configureOutput({ writeErr() {} })
    .addOption(prefixOption(""));
  expect(() => command.parse(["--prefix", "a/", "--prefix", "b/"], { from: "user" })).toThrow("only one prefix");
});
