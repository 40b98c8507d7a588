import { randomBytes } from "node:crypto";
import { build } from "esbuild";
import { Miniflare } from "miniflare";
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
  const miniflare = new Miniflare({
    ...options,
    modulesRoot: "/",
    modules: [{ type: "ESModule", path: "/worker.js", contents: script }],
    bindings: secrets,
    d1Persist: scope.folder(),
    r2Persist: scope.folder(),
    // Miniflare would otherwise ask Cloudflare for a sample of `request.cf`.
    cf: false,
    host: LOOPBACK,
    port: 0,
    unsafeDirectSockets: [{ host: LOOPBACK, port: 0 }],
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

  const { origin } = await miniflare.unsafeGetDirectURL();
  const pid = descendantsNamed("workerd").find((one) => !others.includes(one));
  return { url: origin, pid, adminToken: secrets.BUCKETPASS_ADMIN_TOKEN, stop };
}
