import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { build } from "esbuild";
import { Miniflare } from "miniflare";
import { loadBundle } from "../local-worker/bundle.js";
import { descendantsNamed } from "./proc.js";
import { pathOf } from "./servers.js";

const LOOPBACK = "127.0.0.1";

export function newSecrets() {
  return {
    BUCKETPASS_ADMIN_TOKEN: randomBytes(32).toString("hex"),
    BUCKETPASS_SEALING_KEYS: `k1:${randomBytes(32).toString("base64")}`,
    BUCKETPASS_MASTER_KEYS: `m1:${randomBytes(32).toString("base64")}`,
  };
}

/** Bundles a file in workers/, with the conditions that wrangler uses. */
export async function bundleWorker(name) {
  const { outputFiles } = await build({
    entryPoints: [pathOf(`workers/${name}.js`)],
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*"],
  });
  return outputFiles[0].text;
}

/** A workerd of its own, whose `url` leads straight to the script. Start one at a time. The options are a bundle's. */
export async function startWorker({ scope }, script, options, secrets) {
  const others = descendantsNamed("workerd");
  const { miniflare, stop } = startWorkerd(scope, workerOf(options, secrets, { "/worker.js": script }));
  const { origin } = await miniflare.unsafeGetDirectURL();
  const pid = descendantsNamed("workerd").find((one) => !others.includes(one));
  return { url: origin, pid, adminToken: secrets.BUCKETPASS_ADMIN_TOKEN, stop };
}

/** Two isolates of the deployed bundle, on one local D1 and R2. The second counts its use of D1. */
export async function startIsolates({ scope }) {
  const { script, options } = await loadBundle();
  const secrets = newSecrets();
  const counter = readFileSync(pathOf("workers/counting-d1.js"), "utf8");
  const workers = [
    { ...workerOf(options, secrets, { "/worker.js": script }), name: "issuer" },
    { ...workerOf(options, secrets, { "/counter.js": counter, "/worker.js": script }), name: "counted" },
  ];
  const { miniflare } = startWorkerd(scope, { workers });
  const reach = async (name) => ({
    url: (await miniflare.unsafeGetDirectURL(name)).origin,
    adminToken: secrets.BUCKETPASS_ADMIN_TOKEN,
  });
  return { issuer: await reach("issuer"), counted: await reach("counted") };
}

/** The first of the modules is the entry. */
function workerOf(options, secrets, modules) {
  return {
    ...options,
    modulesRoot: "/",
    modules: Object.entries(modules).map(([path, contents]) => ({ type: "ESModule", path, contents })),
    bindings: secrets,
    unsafeDirectSockets: [{ host: LOOPBACK, port: 0 }],
  };
}

function startWorkerd(scope, options) {
  const miniflare = new Miniflare({
    ...options,
    d1Persist: scope.folder(),
    r2Persist: scope.folder(),
    // Miniflare would otherwise ask Cloudflare for a sample of `request.cf`.
    cf: false,
    host: LOOPBACK,
    port: 0,
    handleRuntimeStdio(stdout, stderr) {
      stdout.resume();
      stderr.resume();
    },
  });
  let stopping;
  function stop() {
    stopping ??= miniflare.dispose();
    return stopping;
  }
  scope.onClose(stop);
  return { miniflare, stop };
}
