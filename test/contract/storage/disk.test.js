import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll } from "vitest";
import { randomBytes } from "../../../src/base/crypto.ts";
import { Secret } from "../../../src/base/secret.ts";
import { openDiskStore } from "../../../src/storage/disk/store.ts";
import { storeContract } from "./contract.js";
import { storeModel } from "./model/store-model.js";

let directory;
let store;

beforeAll(async () => {
  directory = await mkdtemp(join(tmpdir(), "bucketpass-disk-"));
  const masterKeys = [{ id: "k1", bytes: new Secret(randomBytes(32)) }];
  store = await openDiskStore({ directory, masterKeys, now: Date.now, log: () => {} });
});

afterAll(async () => {
  await store.close();
  await rm(directory, { recursive: true });
});

storeContract(() => store);
// The smallest size of a part is a rule of the gateway and of R2, so here parts can be small and runs many.
storeModel(() => store, { partSize: 70_000, runs: 40 });
