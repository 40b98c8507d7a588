import { beforeEach, describe } from "vitest";
import { keyCases } from "./store-cases/keys.js";
import { listingCases } from "./store-cases/listings.js";
import { readCases } from "./store-cases/reads.js";
import { writeCases } from "./store-cases/writes.js";
import { freshBucket } from "./store-fixtures.js";

/**
 * Registers what every ObjectStore must do. `getStore` is called before each case, and may give the same store every
 * time, since each case gets a location of its own as `bucket`. The cases run on Node and inside workerd.
 */
export function storeContract(getStore) {
  describe("ObjectStore contract", () => {
    beforeEach(async (context) => {
      context.bucket = freshBucket(await getStore());
    });

    describe("writes", writeCases);
    describe("reads", readCases);
    describe("keys", keyCases);
    describe("listings", listingCases);
  });
}
