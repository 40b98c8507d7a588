// Starts a server in this process, from a current build. Usage: node scripts/start.js PROGRAM [ARGUMENT...]
// No other process builds until the program's top level has run, which for a server is when it listens.
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { holdCurrentBuild, ROOT } from "./build/checkout.js";

const [program, ...words] = process.argv.slice(2);
if (program === undefined) throw new Error("Usage: node scripts/start.js PROGRAM [ARGUMENT...]");
const file = resolve(ROOT, program);
process.argv = [process.execPath, file, ...words];

const release = await holdCurrentBuild();
try {
  await import(pathToFileURL(file).href);
} finally {
  release();
}
