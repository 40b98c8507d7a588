import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { createUser, grant } from "../../test/support/provision.js";
import { createRole } from "../../test/support/roles.js";
import { withoutOurVariables } from "../../test/support/server.js";

/** The least that STS allows. The JavaScript SDK takes the role again some minutes before the end. */
const ROLE_SECONDS = 900;

const JS = [process.execPath, fileURLToPath(new URL("js-client.js", import.meta.url))];
const PYTHON = ["python3", fileURLToPath(new URL("python-client.py", import.meta.url))];

/** Starts three clients, each a process and a user of its own. `stop()` gives a client's counts. */
export async function startClients(bucket, endpoint) {
  const { server } = bucket;
  const [js, python, taker] = [await createUser(server), await createUser(server), await createUser(server)];
  await grant(bucket, { arn: [js.arn, python.arn] });
  const role = await createRole(bucket, { trust: { users: [taker.name] }, max_seconds: ROLE_SECONDS });

  function start(name, [command, script], user, profile) {
    const configFile = join(server.scratch, `${user.name}.config`);
    writeFileSync(configFile, profile.join("\n"), { mode: 0o600 });
    const env = {
      ...withoutOurVariables(process.env),
      AWS_CONFIG_FILE: configFile,
      AWS_SHARED_CREDENTIALS_FILE: join(server.scratch, "no-credentials"),
      AWS_ENDPOINT_URL: endpoint,
      AWS_REGION: "us-east-1",
      AWS_DEFAULT_REGION: "us-east-1",
      AWS_EC2_METADATA_DISABLED: "true",
    };
    const child = spawn(command, [script, bucket.name, `${user.name}/`], { env, stdio: ["pipe", "pipe", "inherit"] });
    const output = text(child.stdout);

    async function stop() {
      child.stdin.end();
      const counts = await output;
      if (counts === "") throw new Error(`The client "${name}" has crashed.`);
      return JSON.parse(counts);
    }
    return { name, user: user.name, stop };
  }

  const roleLines = [`role_arn = ${role.arn}`, `duration_seconds = ${ROLE_SECONDS}`, "source_profile = source"];
  return [
    start("JavaScript SDK", JS, js, ["[default]", ...keyLines(js)]),
    start("boto3", PYTHON, python, ["[default]", ...keyLines(python)]),
    start("JavaScript SDK with a role", JS, taker, ["[default]", ...roleLines, "[profile source]", ...keyLines(taker)]),
  ];
}

function keyLines({ key }) {
  return [`aws_access_key_id = ${key.accessKeyId}`, `aws_secret_access_key = ${key.secretAccessKey}`];
}
