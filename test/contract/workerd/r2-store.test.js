import { env } from "cloudflare:workers";
import { describe } from "vitest";
import { createR2Store } from "../../../src/storage/r2/store.ts";
import { NAMING_CASES, storeContract } from "../storage/contract.js";
import { likeCloudflare } from "./r2-bindings.js";

// Local R2 reads its whole table for each list, so the run that lists most comes while that table is small.
describe("on a binding that normalizes names and cuts lists short", () => {
  storeContract(() => createR2Store(likeCloudflare(env.OBJECTS, { maxBatch: 3 })), NAMING_CASES);
});

describe("on the local binding", () => {
  storeContract(() => createR2Store(env.OBJECTS));
});
