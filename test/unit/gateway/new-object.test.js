import { expect, test, vi } from "vitest";
import { confirmWrite } from "../../../src/gateway/objects/write.ts";

test("a write into existing data is never deleted because its bucket was", async () => {
  const store = { delete: vi.fn() };
  const callInto = (location) => ({
    scope: { bucket: { location } },
    request: { key: "keep" },
    bucketStillExists: async () => false,
  });

  await confirmWrite(callInto({ bucket: "theirs", prefix: "data/" }), { store });
  expect(store.delete).not.toHaveBeenCalled();

  const fresh = confirmWrite(callInto({ bucket: "", prefix: ".bucketpass/1/" }), { store });
  await expect(fresh).rejects.toMatchObject({ code: "NoSuchBucket" });
  expect(store.delete).toHaveBeenCalledOnce();
});
