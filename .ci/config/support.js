// What the checks of the Dockerfile and of the docs' configuration share: programs, servers and a certificate.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { waitFor } from "../../test/support/wait.js";

/** Gives a program's output, and throws with all that it said if it fails. */
export async function run([command, ...words], options = {}) {
  try {
    return await promisify(execFile)(command, words, { timeout: 600_000, ...options });
  } catch (error) {
    error.message += error.stdout ?? "";
    throw error;
  }
}

/** Starts a program and keeps what it says. `stop` expects it to end cleanly on SIGTERM. */
export function launch([command, ...words], options) {
  const child = spawn(command, words, { stdio: ["ignore", "pipe", "pipe"], ...options });
  const said = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (text) => (said[name] += text));
  const abandon = () => child.kill();
  process.once("exit", abandon);
  const closed = once(child, "close").finally(() => process.off("exit", abandon));
  return {
    said,
    until: (what, condition) =>
      waitFor(what, () => {
        assert.equal(child.exitCode ?? child.signalCode, null, `${command} has exited:\n${said.stderr}`);
        return condition();
      }),
    async stop() {
      child.kill();
      assert.deepEqual(await closed, [0, null], said.stderr);
    },
  };
}

/** Starts bucketpass, and fails if it does not know one of its settings. */
export async function startServer(command, options) {
  const server = launch(command, options);
  const announced = () => /is listening on (\S+)\n/.exec(server.said.stderr)?.[1];
  await server.until("bucketpass to listen", announced);
  assert.doesNotMatch(server.said.stderr, /is not a setting/);
  return { ...server, url: announced() };
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

export async function makeCertificate(folder, names) {
  const [certificate, key] = [join(folder, "fullchain.pem"), join(folder, "privkey.pem")];
  const request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test";
  await run([...request.split(" "), "-addext", `subjectAltName=${names}`, "-out", certificate, "-keyout", key]);
  return { certificate, key };
}

export function parseEnv(text) {
  return Object.fromEntries(Array.from(text.matchAll(/^(\w+)=(.*)$/gm), ([, name, value]) => [name, value]));
}

/** A new user with a key, as an AWS client's variables. `bucketpass` runs the command line. */
export async function createUser(bucketpass, name) {
  await bucketpass("user", "create", name);
  const { stdout } = await bucketpass("key", "create", name);
  return {
    AWS_ACCESS_KEY_ID: /^Access key id: *(\S+)/m.exec(stdout)[1],
    AWS_SECRET_ACCESS_KEY: /^Secret access key: *(\S+)/m.exec(stdout)[1],
    AWS_REGION: "us-east-1",
    AWS_DEFAULT_REGION: "us-east-1",
  };
}
