import { expect, onTestFinished, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { awsVariables, commandLine, credentialsOf } from "../../support/cli.js";
import { createBucket, uniqueName } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { server as upstream } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";

test("bucket attach puts an existing bucket behind a new server, and its advice leads to a read", async () => {
  const existing = await createBucket(upstream, { name: uniqueName("existing") });
  await existing.put("report.txt", "from before");
  const token = { BUCKETPASS_ADMIN_TOKEN: "t".repeat(32) };
  const server = await startServer({
    ...token,
    BUCKETPASS_UPSTREAM_ENDPOINT: upstream.url,
    BUCKETPASS_UPSTREAM_BUCKET: existing.name,
    BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: existing.owner.key.accessKeyId,
    BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: existing.owner.key.secretAccessKey,
  });
  onTestFinished(server.stop);
  const cli = commandLine(server, token);
  const refusal = (text) => ({ stdout: "", stderr: expect.stringContaining(text) });

  expect(await cli("bucket create fresh")).toMatchObject({ code: 2, ...refusal("--owner") });
  expect(await cli("bucket attach misspelt")).toMatchObject({ code: 1, ...refusal("Check that its bucket exists") });
  expect((await adminClient(server).get("/v1/s3/users")).entries).toEqual([]);

  const { code, stderr } = await cli(`bucket attach ${existing.name}`, { env: { npm_command: "exec" } });
  expect(code).toBe(0);
  const results = [];
  for (const [, line] of stderr.matchAll(/^ {2}npx bucketpass (.*)$/gm)) results.push(await cli.json(line));
  const env = awsVariables(credentialsOf(results.find((result) => result.secret_access_key)));
  const session = credentialsOf(await cli.json(/\$\(npx bucketpass (.*)\)/.exec(stderr)[1], { env }));
  const request = { target: existing.path("report.txt") };
  expect(await sendSigned(server, session, request)).toMatchObject({ status: 200, text: "from before" });
  expect(await sendSigned(server, session, { ...request, method: "DELETE" })).toMatchObject({ status: 403 });

  expect(await cli.json("bucket create fresh")).toMatchObject({ owner: "admin" });
  await adminClient(server).post("/v1/s3/users", { name: "second", privileges: ["admin"] });
  expect(await cli("bucket create other")).toMatchObject({ code: 2, ...refusal("2 admins") });
});
