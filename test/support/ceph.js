import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { ROOT } from "./server.js";

/** For `describe.skipIf`. Where all tests are required, a missing Ceph fails them instead. */
export const SKIP_CEPH = process.env.REQUIRE_ALL_TESTS !== "1" && spawnSync("radosgw", ["--version"]).status !== 0;

/**
 * Starts a Ceph of its own on free ports, which takes some seconds. `variables` are the BUCKETPASS_UPSTREAM_ ones for
 * its empty `bucket`, and `credentials` are in the shape that the SDK takes. They may make more buckets.
 */
export async function startCeph() {
  const child = spawn("bash", [join(ROOT, "scripts/rgw.sh"), ...(await freePorts(2))], { stdio: "pipe" });
  const abandon = () => child.kill();
  process.once("exit", abandon);
  const exited = once(child, "close").then(() => process.off("exit", abandon));

  const variables = await announcedVariables(child);
  return {
    variables,
    endpoint: variables.BUCKETPASS_UPSTREAM_ENDPOINT,
    region: variables.BUCKETPASS_UPSTREAM_REGION,
    bucket: variables.BUCKETPASS_UPSTREAM_BUCKET,
    credentials: {
      accessKeyId: variables.BUCKETPASS_UPSTREAM_ACCESS_KEY_ID,
      secretAccessKey: variables.BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY,
    },
    async stop() {
      child.kill();
      await exited;
    },
  };
}

function announcedVariables(child) {
  let stdout = "";
  let stderr = "";
  return new Promise((resolve, reject) => {
    child.stderr.on("data", (chunk) => {
      stderr += chunk;
    });
    child.stdout.on("data", (chunk) => {
      stdout += chunk;
      if (!/SECRET_ACCESS_KEY=.*\n/.test(stdout)) return;
      const lines = stdout.trim().split("\n");
      resolve(Object.fromEntries(lines.map((line) => line.split("="))));
    });
    child.once("close", () => reject(new Error(`Ceph did not start:\n${stderr}`)));
  });
}

/** Ceph cannot be told to pick these itself. */
async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => String(server.address().port));
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}
