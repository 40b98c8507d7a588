// Run as a child process. It makes one write, stops half-way through a second, and waits to be killed.
import { openDiskStore } from "../../../../src/storage/disk/store.ts";
import { content, LOCATION, masterKey, put, putHalf, SEGMENT, startUpload, writeHalf } from "./helpers.js";

const [directory, key, kind] = process.argv.slice(2);
const store = await openDiskStore({ directory, masterKeys: [masterKey("k1")], now: Date.now, log: console.error });
const acknowledged = content(10 * SEGMENT, "acknowledged");
const replacement = content(10 * SEGMENT, "replacement");

async function stallInPut() {
  await put(store, key, acknowledged);
  return putHalf(store, key, replacement);
}

async function stallInPart() {
  const upload = await startUpload(store, key, [acknowledged]);
  return writeHalf(replacement, (body) => store.putPart(LOCATION, upload, 1, body));
}

async function stallInAppend() {
  await put(store, key, acknowledged);
  return writeHalf(replacement, (body) => store.append(LOCATION, key, acknowledged.length, body, { headers: {} }));
}

const finish = await { put: stallInPut, part: stallInPart, append: stallInAppend }[kind]();

process.on("message", async () => {
  const outcome = await finish().then(
    () => "finished",
    (error) => error.code,
  );
  process.send(outcome);
});
process.send("stalled");
