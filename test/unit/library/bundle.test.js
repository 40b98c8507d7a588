import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { bundle } from "./helpers.js";

const VALIDATOR = 'export * from "bucketpass/validator";';
const packagesIn = (inputs) => [...new Set(inputs.flatMap((path) => /node_modules\/([^/]+)/.exec(path)?.[1] ?? []))];

test("the names that are exported", async () => {
  expect(Object.keys(await import("../../../src/index.ts"))).toEqual(["createApp", "startTestServer"]);
  expect(Object.keys(await import("../../../src/validator.ts")).sort()).toEqual(["createValidator", "requireSession"]);
});

test.each(["index", "validator"])(
  "the types of %s.js need none of the server's, and no package's but Hono's",
  (entry) => {
    const dist = new URL("../../../dist/", import.meta.url).href;
    const files = new Set([`${dist}${entry}.d.ts`]);
    const packages = new Set();
    for (const file of files) {
      for (const [, path] of readFileSync(new URL(file), "utf8").matchAll(/(?:from |import\()"([^"]+)"/g)) {
        if (path.startsWith(".")) files.add(new URL(path.replace(/\.[jt]s$/, ".d.ts"), file).href);
        else packages.add(path);
      }
    }
    expect([...files].slice(1).filter((file) => !file.startsWith(`${dist}library/`))).toEqual([]);
    expect(files).toContain(`${dist}library/types.d.ts`);
    expect([...packages].filter((name) => name !== "hono")).toEqual([]);
  },
);

test("the validator has no database, store or command line, and of Node only crypto and zlib", async () => {
  const { inputs, imports } = await bundle(VALIDATOR);
  expect(inputs).toContain("dist/auth/authorize.js");
  expect(inputs.filter((path) => /^dist\/(admin|cli|db|gateway|node|storage|worker)\//.test(path))).toEqual([]);
  expect(packagesIn(inputs).sort()).toEqual(["ipaddr.js", "lru-cache", "tweetnacl"]);
  expect([...new Set(imports)].sort()).toEqual(["node:crypto", "node:zlib"]);
});

test("the validator holds nothing that seals a token or verifies Signature Version 2", async () => {
  const { code, inputs } = await bundle(VALIDATOR, { minify: false });
  expect(inputs).not.toContain("dist/s3/verify-v2.js");
  expect(code).toContain("function decodeClaims");
  expect(code).not.toContain("function encodeClaims");
});

test("the Node server loads undici and pg only when it needs them", async () => {
  const lazy = {
    name: "leave out what is imported on demand",
    setup: (build) =>
      build.onResolve({ filter: /^\./ }, ({ kind }) => (kind === "dynamic-import" ? { external: true } : undefined)),
  };
  const options = { platform: "node", packages: "external", plugins: [lazy] };
  const { imports } = await bundle('export * from "./dist/node/server.js";', options);
  expect(imports).toContain("hono");
  expect(imports.filter((name) => name === "undici" || name === "pg")).toEqual([]);
});

test("the validator is under 60 kB, minified with its dependencies and gzipped", async () => {
  const { code } = await bundle(VALIDATOR);
  expect(gzipSync(code, { level: 9 }).length).toBeLessThan(60_000);
});

test("for a Worker, the app has no database driver either", async () => {
  const { inputs, imports } = await bundle('export * from "bucketpass";');
  expect(inputs).toContain("dist/db/d1.js");
  expect(packagesIn(inputs).filter((name) => ["@photostructure", "pg", "undici", "commander"].includes(name))).toEqual(
    [],
  );
  expect([...new Set(imports)].sort()).toEqual(["node:crypto", "node:zlib"]);
});
