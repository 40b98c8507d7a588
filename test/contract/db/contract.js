import { beforeEach, describe } from "vitest";
import { bucketCases } from "./cases/buckets.js";
import { changeCases } from "./cases/changes.js";
import { grantCases } from "./cases/grants.js";
import { setUpDb, useDatabase } from "./cases/helpers.js";
import { keyCases } from "./cases/keys.js";
import { kmsKeyCases } from "./cases/kms-keys.js";
import { listingCases } from "./cases/listing.js";
import { locationCases } from "./cases/locations.js";
import { roleCases } from "./cases/roles.js";
import { batchCases, migrationCases } from "./cases/schema.js";
import { secretCases } from "./cases/secrets.js";
import { userCases } from "./cases/users.js";

/** Registers what the directory must do on every database. `emptyDatabase` gives one without tables for each case. */
export function directoryContract(emptyDatabase) {
  describe("Directory contract", () => {
    beforeEach(async () => useDatabase(await emptyDatabase()));
    describe("migrations", migrationCases);
    describe("batches", batchCases);

    describe("with a schema", () => {
      beforeEach(setUpDb);
      describe("users", userCases);
      describe("keys", keyCases);
      describe("secrets", secretCases);
      describe("named keys", kmsKeyCases);
      describe("buckets and policies", bucketCases);
      describe("locations of existing data", locationCases);
      describe("grants", grantCases);
      describe("roles", roleCases);
      describe("a long listing", listingCases);
      describe("the change log", changeCases);
    });
  });
}
