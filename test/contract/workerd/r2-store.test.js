import { env } from "cloudflare:workers";
import { describe } from "vitest";
import { createR2Store } from "../../../src/storage/r2/store.ts";
import { storeContract } from "../store-contract.js";
import { likeCloudflare } from "./r2-bindings.js";

describe("on the local binding", () => {
  storeContract(() => createR2Store(env.OBJECTS));
});

describe("on a binding that normalizes names and cuts lists short", () => {
  storeContract(() => createR2Store(likeCloudflare(env.OBJECTS, { maxBatch: 3 })));
});
