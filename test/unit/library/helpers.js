import { once } from "node:events";
import { createAdaptorServer } from "@hono/node-server";
import { build } from "esbuild";
import { Miniflare } from "miniflare";
import { toAnswer } from "../../support/http.js";
import { ROOT } from "../../support/server.js";

/** Where a validator that is called directly believes that it is. Nothing connects to it. */
export const NOWHERE = { url: "http://127.0.0.1:1" };

/** A request in the harness's form, as a plain Request. */
export function toRequest({ method, target, headers, body }) {
  const bytes = body === undefined ? body : Buffer.concat([body].flat().map((piece) => Buffer.from(piece)));
  const length = bytes && { "content-length": bytes.length };
  return new Request(NOWHERE.url + target, { method, headers: { ...length, ...headers }, body: bytes });
}

export async function answerOf(response) {
  return toAnswer(response.status, Object.fromEntries(response.headers), Buffer.from(await response.arrayBuffer()));
}

const { Request: OwnRequest, Response: OwnResponse } = globalThis;

/**
 * Serves a fetch handler as a user of @hono/node-server would. The adapter replaces the global Request and Response, so
 * `close` puts Node's own back for the test files that share this process.
 */
export async function serve(fetch, options) {
  const server = createAdaptorServer({ fetch, ...options });
  await once(server.listen(0, "127.0.0.1"), "listening");
  function close() {
    server.close();
    server.closeAllConnections();
    Object.defineProperties(globalThis, { Request: { value: OwnRequest }, Response: { value: OwnResponse } });
  }
  return { url: `http://127.0.0.1:${server.address().port}`, close };
}

/** Bundles a module that imports the package by its name, so through `exports` and from dist/. */
export async function bundle(contents, options) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    minify: true,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*", "cloudflare:*"],
    write: false,
    metafile: true,
    ...options,
  });
  const [{ imports }] = Object.values(metafile.outputs);
  return { code: outputFiles[0].text, inputs: Object.keys(metafile.inputs), imports: imports.map(({ path }) => path) };
}

export async function startWorker(contents, options) {
  const { code } = await bundle(contents);
  const worker = new Miniflare({
    modules: [{ type: "ESModule", path: "worker.js", contents: code }],
    compatibilityDate: "2026-04-26",
    compatibilityFlags: ["nodejs_compat"],
    cf: false,
    ...options,
  });
  return { url: (await worker.ready).origin, close: () => worker.dispose() };
}
