// Makes a checkout ready to run: installs what the lock file names, if any of it is missing, and builds dist/.
// It runs before anything is installed, so it imports only from Node.
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = resolve(fileURLToPath(import.meta.url), "../..");

function readJson(...path) {
  const file = join(ROOT, ...path);
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : undefined;
}

function isInstalled() {
  const locked = Object.entries(readJson("package-lock.json").packages).filter(([path]) => path !== "");
  return locked.every(([path, { version, optional }]) => {
    const installed = readJson(path, "package.json");
    // Most optional packages are binaries for other platforms.
    return installed ? installed.version === version : optional;
  });
}

/** Output goes to stderr, because stdout is for the server's log and for `npm pack --json`. */
function run(command, parameters) {
  const { status, error } = spawnSync(command, parameters, { cwd: ROOT, stdio: ["ignore", 2, 2] });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function install() {
  console.error("Installing the packages in package-lock.json.");
  // NODE_ENV=production, or the flags of the npm command that led here, would leave the build tools out.
  const whateverTheCaller = ["--include=dev", "--include=optional", "--no-global", "--no-dry-run", "--prefix", ROOT];
  run("npm", ["ci", "--ignore-scripts", "--no-audit", "--no-fund", ...whateverTheCaller]);
}

function build() {
  run(process.execPath, [
    join(ROOT, "node_modules/typescript", readJson("node_modules/typescript/package.json").bin.tsc),
  ]);
  chmodSync(join(ROOT, readJson("package.json").bin.bucketpass), 0o755);
  // Only what has lost its source is removed, since a server may be starting from dist/ right now.
  for (const path of readdirSync(join(ROOT, "dist"), { recursive: true })) {
    const output = join(ROOT, "dist", path);
    const isFolder = statSync(output, { throwIfNoEntry: false })?.isDirectory();
    const source = join(ROOT, "src", isFolder ? path : path.replace(/(\.d\.ts|\.js)$/, ".ts"));
    if (!existsSync(source)) rmSync(output, { recursive: true, force: true });
  }
}

/** npm also runs this at the end of an install in the checkout. Whoever left packages out of that one meant to. */
function followsOwnInstall({ npm_command: command, INIT_CWD: startedIn }) {
  return ["ci", "install"].includes(command) && startedIn === ROOT;
}

if (isInstalled()) {
  build();
} else if (!followsOwnInstall(process.env)) {
  install();
  build();
}
