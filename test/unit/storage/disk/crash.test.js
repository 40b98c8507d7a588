import { fork } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { content, digest, freshFolder, readDigest, SEGMENT } from "./fixtures.js";

const acknowledged = digest(content(10 * SEGMENT, "acknowledged"));
const replacement = digest(content(10 * SEGMENT, "replacement"));

async function startStalledWriter({ directory }, key) {
  const child = fork(join(import.meta.dirname, "stalled-writer.js"), [directory, key], { execArgv: [] });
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
    async finish() {
      child.send("finish");
      expect(await nextMessage()).toBe("finished");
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
  await live.finish();
  expect(await readDigest(store, "a")).toBe(acknowledged);
  expect(await readDigest(store, "b")).toBe(replacement);
});
