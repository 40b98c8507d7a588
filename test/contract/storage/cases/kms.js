import { expect, test } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { Secret } from "../../../../src/base/secret.ts";
import { bodyOf, bytesOf, noise } from "../../../support/stores.js";
import { begin, needs } from "./helpers.js";

const kmsKeyId = "named";
const keysOf = (seed) => async (id) => ({ id, bytes: new Secret(noise(32, seed)) });
const kmsKeys = keysOf(1);
const disabled = new ServiceError("KMS.DisabledException", "The key is disabled.");
const refusing = () => Promise.reject(disabled);

const WRITERS = {
  put: ({ store, location }, kmsKeys) =>
    store.put(location, "key", bodyOf("secret"), { headers: {}, kmsKeyId, kmsKeys }),
  async upload(bucket, kmsKeys) {
    const multipart = await begin(bucket, "key", { kmsKeyId });
    return multipart.complete([await multipart.put(1, bodyOf("secret"), kmsKeys)], { kmsKeys });
  },
};

async function read({ store, location }, kmsKeys) {
  const { body } = await store.get(location, "key", undefined, kmsKeys);
  return (await bytesOf(body)).toString();
}

export function kmsCases() {
  needs("kms");

  test.for(Object.keys(WRITERS))("what %s wrote opens only with its key", async (writer, { bucket }) => {
    expect(await WRITERS[writer](bucket, kmsKeys)).toMatchObject({ kmsKeyId });
    expect(await bucket.head("key")).toMatchObject({ kmsKeyId, size: 6 });
    expect(await read(bucket, kmsKeys)).toBe("secret");
    await expect(read(bucket, refusing)).rejects.toBe(disabled);
    await expect(read(bucket, keysOf(2))).rejects.toThrow();
    await expect(read(bucket, undefined)).rejects.toThrow();
  });

  test.for(Object.keys(WRITERS))("%s writes nothing under a key that is refused", async (writer, { bucket }) => {
    await expect(WRITERS[writer](bucket, refusing)).rejects.toBe(disabled);
    expect(await bucket.keys()).toEqual([]);
  });

  test("a plain replacement needs no key", async ({ bucket }) => {
    await WRITERS.put(bucket, kmsKeys);
    expect((await bucket.write("key", "plain")).kmsKeyId).toBeUndefined();
    expect(await read(bucket, refusing)).toBe("plain");
  });
}
