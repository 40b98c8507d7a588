import { parseEnv } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { commandLine, scratchFolder } from "../../support/cli.js";
import { createBucket } from "../../support/provision.js";
import { startServer } from "../../support/server.js";

test("generates a server's secrets, and carries its data over to a new master key", async () => {
  // This folder stays empty, so the command knows the server as it would a deployed one.
  const elsewhere = { dataDir: scratchFolder() };
  const secrets = parseEnv((await commandLine(elsewhere)("secret generate --id old")).stdout);
  const newKey = (await commandLine(elsewhere)("secret generate master-key --id new")).stdout.trim();
  const server = await startServer(secrets);
  onTestFinished(server.stop);
  const cli = commandLine(elsewhere, { BUCKETPASS_URL: server.url, BUCKETPASS_ADMIN_TOKEN: server.adminToken });
  const bucket = await createBucket(server);
  await bucket.put("a.txt", "hello");

  await server.restart({ BUCKETPASS_MASTER_KEYS: `${newKey},${secrets.BUCKETPASS_MASTER_KEYS}` });
  expect(await cli("secret status")).toMatchObject({
    stdout: expect.stringMatching(/^Current master key: +new\nIn use: +old\n$/),
    stderr: expect.stringContaining("secret reencrypt"),
  });
  const { reencrypted, remaining } = await cli.json("secret reencrypt");
  expect([reencrypted > 0, remaining]).toEqual([true, 0]);
  expect(await cli.json("secret status")).toEqual({ current: "new", in_use: ["new"] });
  expect((await bucket.get("a.txt")).text).toBe("hello");
});
