// Takes the Dockerfile's steps without an engine. Usage: build-image.js FOLDER
// Each stage gets a folder that stands for its root. FOLDER/image.json then says how to start the last one.
// An instruction or a flag that is not known here fails, so that the Dockerfile cannot outgrow its check.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";

const [folder] = process.argv.slice(2);
const context = join(folder, "context");
const isRoot = process.getuid() === 0;
const NOBODY = 65534;
const user = isRoot ? { uid: NOBODY, gid: NOBODY } : {};
const stages = new Map();
let stage;

const exec = (command, words, options) => execFileSync(command, words, { stdio: "inherit", ...options });
const inStage = (path, { root, workdir } = stage) => join(root, posix.resolve(workdir, path));
const giveTo = (id, path) => isRoot && exec("chown", ["-hR", `${id}:${id}`, path]);

function linesOf(file) {
  const lines = readFileSync(file, "utf8").replaceAll("\\\n", " ").split("\n");
  return lines.map((line) => line.trim()).filter((line) => line !== "" && !line.startsWith("#"));
}

function copy(source, target) {
  const isFolder = statSync(source).isDirectory();
  mkdirSync(isFolder || target.endsWith("/") ? target : dirname(target), { recursive: true });
  exec("cp", ["-a", isFolder ? `${source}/.` : source, target]);
}

function makeContext() {
  const [first, ...exceptions] = linesOf(".dockerignore");
  assert.equal(first, "*", ".dockerignore must leave out all that it does not name.");
  for (const line of exceptions) {
    assert.match(line, /^![\w./-]+$/);
    copy(line.slice(1), join(context, line.slice(1)));
  }
}

const INSTRUCTIONS = {
  FROM(text) {
    const [, major, name = "final"] = /^node:(\d+)-\S+(?: AS (\w+))?$/.exec(text);
    assert.equal(process.versions.node.split(".")[0], major, "The base image has another version of Node.");
    stage = { root: join(folder, name), workdir: "/", env: {}, owners: {} };
    stages.set(name, stage);
  },
  WORKDIR(path) {
    stage.workdir = posix.resolve(stage.workdir, path);
    mkdirSync(inStage("."), { recursive: true });
  },
  COPY(text) {
    const flags = Object.fromEntries(Array.from(text.matchAll(/--(from|chown)=(\S+)/g), (match) => match.slice(1)));
    const sources = text.split(/ +/).filter((word) => !/^--(from|chown)=/.test(word));
    const target = sources.pop();
    for (const source of sources) {
      const from = flags.from ? inStage(source, stages.get(flags.from)) : join(context, source);
      copy(from, inStage(target) + (target.endsWith("/") ? "/" : ""));
    }
    if (flags.chown) stage.owners[inStage(target)] = flags.chown;
  },
  RUN(command) {
    assert.doesNotMatch(command, /(^|[\s=>])\//, "An absolute path would lead out of the stage's folder.");
    giveTo(NOBODY, stage.root);
    exec("sh", ["-c", command], { ...user, cwd: inStage("."), env: { ...process.env, ...stage.env } });
  },
  ENV(text) {
    for (const [name, value] of text.split(/ +/).map((pair) => pair.split("="))) {
      stage.env[name] = value.startsWith("/") ? inStage(value) : value;
    }
  },
  USER: (text) => Object.assign(stage, { owner: text }),
  VOLUME: (path) => Object.assign(stage, { volume: inStage(path) }),
  EXPOSE: (port) => Object.assign(stage, { port }),
  HEALTHCHECK: (text) => Object.assign(stage, { healthCheck: JSON.parse(text.split("CMD ")[1]) }),
  ENTRYPOINT: (text) => Object.assign(stage, { entrypoint: JSON.parse(text) }),
  CMD: (text) => Object.assign(stage, { command: JSON.parse(text) }),
};

makeContext();
for (const line of linesOf("Dockerfile")) {
  console.log(`--- ${line}`);
  const [, name, text] = /^(\S+) +(.*)$/.exec(line);
  assert(Object.hasOwn(INSTRUCTIONS, name), `${name} is not known to this check.`);
  INSTRUCTIONS[name](text);
}

assert.match(stage.owner ?? "", /^[1-9]\d*:[1-9]\d*$/, "USER must be a user and a group other than root, by number.");
assert.deepEqual(stage.owners, { [stage.volume]: stage.owner }, "The user must own the volume, and nothing else.");
assert.equal(stage.env.BUCKETPASS_DATA_DIR, stage.volume);
giveTo(0, stage.root);
giveTo(NOBODY, stage.volume);
writeFileSync(join(folder, "image.json"), JSON.stringify({ ...stage, user, cwd: inStage(".") }));
