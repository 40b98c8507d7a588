import { beforeEach, describe } from "vitest";
import { bucketCases } from "./directory-cases/buckets.js";
import { changeCases } from "./directory-cases/changes.js";
import { setUpDb, useDatabase } from "./directory-cases/fixtures.js";
import { grantCases } from "./directory-cases/grants.js";
import { keyCases } from "./directory-cases/keys.js";
import { kmsKeyCases } from "./directory-cases/kms-keys.js";
import { listingCases } from "./directory-cases/listing.js";
import { locationCases } from "./directory-cases/locations.js";
import { roleCases } from "./directory-cases/roles.js";
import { batchCases, migrationCases } from "./directory-cases/schema.js";
import { secretCases } from "./directory-cases/secrets.js";
import { userCases } from "./directory-cases/users.js";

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
