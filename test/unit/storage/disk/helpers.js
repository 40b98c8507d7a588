import { createCipheriv, hash } from "node:crypto";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";
import { onTestFinished } from "vitest";
import { Secret } from "../../../../src/base/secret.ts";
import { openDiskStore } from "../../../../src/storage/disk/store.ts";
import { bodyOf } from "../../../support/stores.js";

export const SEGMENT = 64 * 1024;
export const SEALED_SEGMENT = SEGMENT + 16;
export const LOCATION = { bucket: "", prefix: "photos/" };

export function masterKey(id, seed = id) {
  return { id, bytes: new Secret(hash("sha256", seed, "buffer")) };
}

/** Bytes that look random and are the same on every run. */
export function content(size, seed = "content") {
  return createCipheriv("aes-256-ctr", hash("sha256", seed, "buffer"), Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** A folder for one test. It is removed, and the stores on it are closed, when the test ends. */
export function freshFolder() {
  const parent = mkdtempSync(join(tmpdir(), "bucketpass-disk-"));
  const directory = join(parent, "objects");
  const stores = [];
  const events = [];
  onTestFinished(async () => {
    for (const store of stores) await store.close();
    rmSync(parent, { recursive: true });
  });

  return {
    directory,
    events,
    async open(masterKeys = [masterKey("k1")], now = Date.now) {
      const log = (event, fields) => events.push({ event, ...fields });
      const store = await openDiskStore({ directory, masterKeys, now, log });
      stores.push(store);
      return store;
    },
    contentFiles: () => filesUnder(join(directory, "content")),
    /** A connection of the test's own to the index. */
    connect() {
      const index = new DatabaseSync(join(directory, "index.sqlite"), { timeout: 5000 });
      onTestFinished(() => void (index.isOpen && index.close()));
      return index;
    },
  };
}

export function filesUnder(directory) {
  const entries = readdirSync(directory, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

export function putChunks(store, key, size, chunks) {
  return store.put(LOCATION, key, { size, chunks, checksum: () => undefined }, { headers: {} });
}

export function put(store, key, bytes, chunkSize = 50_000) {
  return store.put(LOCATION, key, bodyOf(bytes, { chunkSizes: [chunkSize] }), { headers: {} });
}

/** Starts `write(body)` and resolves once half of the body has been taken. The function that it gives sends the rest. */
export async function writeHalf(bytes, write) {
  let sendRest;
  let writing;
  await new Promise((halfTaken) => {
    async function* chunks() {
      yield bytes.subarray(0, bytes.length / 2);
      await new Promise((resolve) => {
        sendRest = resolve;
        halfTaken();
      });
      yield bytes.subarray(bytes.length / 2);
    }
    writing = write({ size: bytes.length, chunks: chunks(), checksum: () => undefined });
  });
  return () => {
    sendRest();
    return writing;
  };
}

export function putHalf(store, key, bytes) {
  return writeHalf(bytes, (body) => store.put(LOCATION, key, body, { headers: {} }));
}

export async function append(store, key, bytes, options) {
  const offset = (await store.head(LOCATION, key))?.size ?? 0;
  return store.append(LOCATION, key, offset, bodyOf(bytes), { headers: {}, ...options });
}

/** Begins an upload, and sends these parts, numbered from 1. */
export async function startUpload(store, key, parts, { kmsKeyId, kmsKeys } = {}) {
  const upload = await store.createUpload(LOCATION, key, { headers: {}, checksum: undefined, kmsKeyId });
  for (const [at, bytes] of parts.entries()) await store.putPart(LOCATION, upload, at + 1, bodyOf(bytes), kmsKeys);
  return upload;
}

export function partsOf(store, upload) {
  return store.listParts(LOCATION, upload, { after: 0, limit: 10_000 });
}

/** Names every part, unless `options` has others. */
export async function complete(store, upload, options) {
  const parts = await partsOf(store, upload);
  return store.completeUpload(LOCATION, upload, { parts, etag: "etag-1", checksum: undefined, ...options });
}

export async function bytesOf({ body }) {
  return Buffer.from(await new Response(body).arrayBuffer());
}

export async function read(store, key, range) {
  return bytesOf(await store.get(LOCATION, key, range));
}

/** Stands for bytes in a comparison: vitest is slow to compare large buffers, and prints them whole. */
export function digest(bytes) {
  return `${bytes.length} bytes, MD5 ${hash("md5", bytes)}`;
}

export async function readDigest(store, key, range) {
  return digest(await read(store, key, range));
}
