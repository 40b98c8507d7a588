import { afterAll, beforeAll, describe } from "vitest";
import { storeModel } from "../../contract/model/store-model.js";
import { ALL_CASES, storeContract } from "../../contract/store-contract.js";
import { withTimesReadBack } from "../../contract/store-limits.js";
import { SKIP_CEPH, startCeph } from "../../support/ceph.js";
import { storeOn, UPSTREAM_LIMITS } from "../../unit/storage/upstream/fixtures.js";

const CEPH_LIMITS = {
  dropsChecksums: true,
  needsAllParts: true,
  headerAsRead: ([name, value]) => [name.replaceAll("_", "-"), value],
};

describe.skipIf(SKIP_CEPH)("the upstream store on Ceph", () => {
  let ceph;
  let store;

  beforeAll(async () => {
    ceph = await startCeph();
    store = storeOn({ ...ceph.variables, BUCKETPASS_UPSTREAM_FEATURES: "putIfAbsent" });
  });

  afterAll(async () => {
    await store?.close();
    await ceph?.stop();
  });

  storeContract(() => store, ALL_CASES, { ...UPSTREAM_LIMITS, ...CEPH_LIMITS });
  storeModel(() => withTimesReadBack(store), { needsAllParts: true });
});
