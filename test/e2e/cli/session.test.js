import { expect, onTestFinished, test, vi } from "vitest";
import {
  asWindowsSaves,
  awsVariables,
  CLI,
  commandLine,
  credentialsOf,
  run,
  scratchFile,
  scratchFolder,
} from "../../support/cli.js";
import { createBucket, createUser, grant } from "../../support/provision.js";
import { readText, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";

const cliWith = (credentials) => commandLine(server, awsVariables(credentials));

async function statusOfPut(bucket, pass, key) {
  return (await sendSigned(server, credentialsOf(pass), { method: "PUT", target: bucket.path(key), body: "x" })).status;
}

test("asks for ReadWrite and then for ReadOnly, and never lowers a mode that was named", async () => {
  const [bucket, reader] = [await createBucket(server), await createUser(server)];
  await grant(bucket, reader, { mode: "ReadOnly" });

  const pass = await cliWith(reader.key).json(`session ${bucket.name}`);
  expect(pass).toMatchObject({ mode: "ReadOnly", bucket: bucket.name, endpoint: server.url });
  expect(await statusOfPut(bucket, pass, "a")).toBe(403);
  // An automatic session would have taken one request.
  await waitFor("the log", () => server.logs().some((line) => line.session_id === pass.access_key_id));
  const attempts = server.logs().filter((line) => line.event === "session" && line.user === reader.name);
  expect(attempts.map(({ outcome }) => outcome)).toEqual(["refused", "ok"]);

  const refused = await cliWith(reader.key)(`session ${bucket.name} --mode ReadWrite`);
  expect(refused).toMatchObject({ code: 1, stdout: "", stderr: expect.stringContaining(`"${reader.name}" has no`) });
});

test("limits a pass to a prefix, and narrows a pass further", async () => {
  const bucket = await createBucket(server);
  const wide = await cliWith(bucket.owner.key).json(["session", bucket.name, "--prefix", "día 1/"]);
  expect([await statusOfPut(bucket, wide, "día 1/a"), await statusOfPut(bucket, wide, "b")]).toEqual([200, 403]);

  const narrow = await cliWith(credentialsOf(wide)).json(["session", bucket.name, "--prefix", "día 1/x/"]);
  expect(await statusOfPut(bucket, narrow, "día 1/x/a")).toBe(200);
  expect(await statusOfPut(bucket, narrow, "día 1/a")).toBe(403);
});

test("prints exports with which bash and curl read an object", async () => {
  const bucket = await createBucket(server);
  await bucket.put("a.txt", "hello");
  const script = `
    set -e
    eval "$("$1" "$2" session "$3" --mode ReadOnly)"
    curl -sS --fail --noproxy '*' --aws-sigv4 "aws:amz:$AWS_REGION:s3express" -H "x-amz-security-token: $AWS_SESSION_TOKEN" \\
      --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" "$AWS_ENDPOINT_URL/$3/a.txt"`;
  const env = { ...awsVariables(bucket.owner.key), AWS_ENDPOINT_URL: server.url, BUCKETPASS_DATA_DIR: scratchFolder() };
  const result = await run("bash", ["-c", script, "bash", process.execPath, CLI, bucket.name], { env });
  expect(result).toEqual({ code: 0, stdout: "hello", stderr: "" });
});

test("serves the JavaScript SDK as its credential_process", async () => {
  const bucket = await createBucket(server);
  const { accessKeyId, secretAccessKey } = bucket.owner.key;
  const keyFile = scratchFile(
    asWindowsSaves(`AWS_ACCESS_KEY_ID=${accessKeyId}\nAWS_SECRET_ACCESS_KEY=${secretAccessKey}\n`),
  );
  const options = `--url ${server.url} --env "${keyFile}" --prefix in/ --format credential-process`;
  const profile = `[profile pass]\ncredential_process = "${process.execPath}" "${CLI}" session ${bucket.name} ${options}\n`;
  vi.stubEnv("AWS_CONFIG_FILE", scratchFile(profile));
  vi.stubEnv("AWS_SESSION_TOKEN", "left-over-from-another-key");
  onTestFinished(() => vi.unstubAllEnvs());

  const s3 = s3Client(server, undefined, { credentials: undefined, profile: "pass" });
  await s3.putObject({ Bucket: bucket.name, Key: "in/a.txt", Body: "hello" });
  expect(await readText(s3, bucket.name, "in/a.txt")).toBe("hello");
  await expect(s3.putObject({ Bucket: bucket.name, Key: "out", Body: "x" })).rejects.toThrow("outside the session");
});
