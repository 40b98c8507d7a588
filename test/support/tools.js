import { execFile, spawnSync } from "node:child_process";
import { devNull } from "node:os";
import { promisify } from "node:util";
import { withoutOurVariables } from "./server.js";

const ENVIRONMENT = {
  ...withoutOurVariables(process.env),
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  AWS_EC2_METADATA_DISABLED: "true",
};

/** Whether to skip the tests of a tool, given a command that succeeds if it is installed. */
export function lacks(command, ...args) {
  return process.env.REQUIRE_ALL_TESTS !== "1" && spawnSync(command, args).status !== 0;
}

export const lacksBotocore = () => lacks("python3", "-c", "import botocore");

export async function run(command, args, variables = {}) {
  const { stdout } = await promisify(execFile)(command, args, { env: { ...ENVIRONMENT, ...variables } });
  return stdout;
}

/** The value of a Python script's `result`. It can use `bucket`, and `client(**config)` with the owner's key. */
export async function withBotocore({ server, name, owner }, script) {
  const program = `
import json, sys, botocore.config, botocore.session
endpoint, bucket = sys.argv[1:]
session = botocore.session.get_session()
def client(**config):
    return session.create_client("s3", "us-east-1", endpoint_url=endpoint, config=botocore.config.Config(**config))
${script}
print(json.dumps(result))`;
  const key = { AWS_ACCESS_KEY_ID: owner.key.accessKeyId, AWS_SECRET_ACCESS_KEY: owner.key.secretAccessKey };
  return JSON.parse(await run("python3", ["-c", program, server.url, name], key));
}
