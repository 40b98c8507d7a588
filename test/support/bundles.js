// The tests start the product hundreds of times, and Node spends over half of each start on finding and reading its
// modules. So most starts use a bundle of the same built files.
import { mkdtemp, readFile, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { COMMANDS, ROOT } from "./server.js";

/** The first global set-up of each end-to-end project. One set of bundles serves both runtimes. */
export default async function setUp(project) {
  // A watch goes on while dist/ is rebuilt, which would leave the bundles out of date.
  if (process.env.TEST_BUNDLES || project.vitest.config.watch) return;
  // scratch.js removes all that is in the temporary folder.
  const folder = await mkdtemp(join(tmpdir(), "bundles-"));
  await bundlePrograms([COMMANDS.node[0], COMMANDS.workerd[0]], folder);
  process.env.TEST_BUNDLES = folder;
}

/** A module that finds a file or a package from its own address must still find it from inside a bundle. */
const keepModuleUrls = {
  name: "keep-module-urls",
  setup({ onLoad }) {
    onLoad({ filter: /\.[jt]s$/ }, async ({ path }) => {
      if (path.includes("node_modules")) return undefined;
      const source = await readFile(path, "utf8");
      const contents = source.replaceAll("import.meta.url", JSON.stringify(pathToFileURL(path)));
      return { contents, loader: "default" };
    });
  },
};

/** Bundles programs, which go by their paths in the checkout, into an empty folder. Gives the paths of the bundles. */
export async function bundlePrograms(programs, folder) {
  await symlink(join(ROOT, "node_modules"), join(folder, "node_modules"), "junction");
  await writeFile(join(folder, "package.json"), JSON.stringify({ type: "module" }));
  await build({
    absWorkingDir: ROOT,
    entryPoints: programs,
    entryNames: "[name]",
    outdir: folder,
    bundle: true,
    // What the product imports late stays in a file of its own.
    splitting: true,
    keepNames: true,
    platform: "node",
    format: "esm",
    // The product takes named exports from a late import of undici, and a bundle of CommonJS has only a default one.
    external: ["@photostructure/sqlite", "pg", "undici", "vitest"],
    // Some packages are CommonJS, and require Node's own modules.
    banner: { js: 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);' },
    plugins: [keepModuleUrls],
    logLevel: "error",
  });
  return programs.map((program) => join(folder, basename(program)));
}
