import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { bundlePrograms } from "../../../support/bundles.js";
import { append, complete, content, digest, freshFolder, LOCATION, readDigest, SEGMENT } from "./helpers.js";

const acknowledged = digest(content(10 * SEGMENT, "acknowledged"));
const replacement = digest(content(10 * SEGMENT, "replacement"));

let bundles;
let stalledWriter;

// Node 20 cannot import the source by itself.
beforeAll(async () => {
  bundles = mkdtempSync(join(tmpdir(), "bucketpass-writer-"));
  [stalledWriter] = await bundlePrograms(["test/unit/storage/disk/stalled-writer.js"], bundles);
});
afterAll(() => rmSync(bundles, { recursive: true }));

async function startStalledWriter({ directory }, key, kind = "put") {
  const child = fork(stalledWriter, [directory, key, kind], { execArgv: [] });
  const exited = once(child, "exit");
  const kill = async () => {
    child.kill("SIGKILL");
    await exited;
  };
  onTestFinished(kill);
  const nextMessage = async () => (await Promise.race([once(child, "message"), exited]))[0];
  expect(await nextMessage()).toBe("stalled");

  return {
    kill,
    finish() {
      child.send("finish");
      return nextMessage();
    },
  };
}

test("after kill -9 in mid-put, the next open keeps the acknowledged object and removes the rest", async () => {
  const folder = freshFolder();
  const writer = await startStalledWriter(folder, "a");
  await writer.kill();
  expect(folder.contentFiles()).toHaveLength(2);

  const store = await folder.open();
  expect(await readDigest(store, "a")).toBe(acknowledged);
  expect(folder.contentFiles()).toHaveLength(1);
  expect(readdirSync(join(folder.directory, "processes"))).toHaveLength(1);
  expect(folder.events).toEqual([]);
});

test("recovery tells a killed writer from a live one", async () => {
  const folder = freshFolder();
  const [killed, live] = await Promise.all([startStalledWriter(folder, "a"), startStalledWriter(folder, "b")]);
  await killed.kill();
  expect(folder.contentFiles()).toHaveLength(4);

  const store = await folder.open();
  expect(folder.contentFiles()).toHaveLength(3);
  expect(await live.finish()).toBe("finished");
  expect(await readDigest(store, "a")).toBe(acknowledged);
  expect(await readDigest(store, "b")).toBe(replacement);
});

test("after kill -9 in mid-part, the upload goes on with the acknowledged part", async () => {
  const folder = freshFolder();
  const writer = await startStalledWriter(folder, "a", "part");
  await writer.kill();
  expect(folder.contentFiles()).toHaveLength(2);

  const store = await folder.open();
  expect(folder.contentFiles()).toHaveLength(1);
  const { uploads } = await store.listUploads(LOCATION, { prefix: "", delimiter: "", limit: 1 });
  await complete(store, uploads[0]);
  expect(await readDigest(store, "a")).toBe(acknowledged);
});

test("of two processes that append at one offset, the later is refused and leaves no file", async () => {
  const folder = freshFolder();
  const slower = await startStalledWriter(folder, "a", "append");
  const store = await folder.open();
  await append(store, "a", Buffer.from("winner"));

  expect(await slower.finish()).toBe("InvalidWriteOffset");
  expect(await readDigest(store, "a", { first: 10 * SEGMENT })).toBe(digest(Buffer.from("winner")));
  expect(folder.contentFiles()).toHaveLength(1);
});
