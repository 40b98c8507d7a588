import fc from "fast-check";
import { expect } from "vitest";
import { md5, modelPages } from "../../../support/stores.js";
import { anyCondition, conditionOn } from "./conditions.js";
import { anyContent, anyKey, anyListing, anySettings, expectInfo, expectObject, kmsRefusal, toBody } from "./world.js";

const PUT_CONDITIONS = { putIfAbsent: ["absent"], putIfMatch: ["sameEtag", "otherEtag"] };

const anyPosition = fc.oneof(fc.nat(2), fc.nat(40_000), fc.nat(200_000));
const anyRange = fc.oneof(
  fc.constant(undefined),
  fc.record({ suffixLength: anyPosition }),
  fc.record({ first: anyPosition, last: fc.constant(undefined) }),
  fc.tuple(anyPosition, anyPosition).map(([first, more]) => ({ first, last: first + more })),
);

const put = {
  weight: 4,
  input: (features) => ({
    key: anyKey,
    content: anyContent,
    settings: anySettings(features),
    condition: anyCondition(features, PUT_CONDITIONS),
  }),
  plan(world, { key, content, settings, condition }) {
    const { store, location, objects, kmsKeys } = world;
    const { bytes, body } = toBody(content);
    const { conditions, refusal } = conditionOn(objects.get(key), condition);
    return {
      refusals: [refusal, kmsRefusal(world, settings)],
      call: () => store.put(location, key, body, { ...settings, conditions, kmsKeys }),
      succeed(info) {
        objects.set(key, { bytes, etag: md5(bytes), ...settings });
        expectInfo(info, key, objects.get(key));
      },
    };
  },
};

const append = {
  feature: "append",
  weight: 5,
  input: (features) => ({
    key: anyKey,
    content: anyContent.filter(({ size }) => size > 0),
    settings: anySettings(features),
    mistake: fc.constantFrom("none", "none", "none", "offset", "encryption"),
  }),
  plan(world, { key, content, settings, mistake }) {
    const { store, location, objects, kmsKeys } = world;
    const { bytes, body } = toBody(content);
    const before = objects.get(key) ?? { bytes: Buffer.alloc(0), ...settings };
    const offset = before.bytes.length + (mistake === "offset" ? 1 : 0);
    const { kmsKeyId } = mistake === "encryption" ? settings : before;
    return {
      refusals: [
        mistake === "offset" && "InvalidWriteOffset",
        kmsKeyId !== before.kmsKeyId && "EncryptionTypeMismatch",
        kmsRefusal(world, before),
      ],
      call: () => store.append(location, key, offset, body, { headers: settings.headers, kmsKeyId, kmsKeys }),
      succeed(info) {
        expect(info.etag).not.toBe(before.etag);
        objects.set(key, { ...before, bytes: Buffer.concat([before.bytes, bytes]), etag: info.etag });
        expectInfo(info, key, objects.get(key));
      },
    };
  },
};

const get = {
  weight: 4,
  input: () => ({ key: anyKey, range: anyRange }),
  plan: (world, { key, range }) => ({
    refusals: [kmsRefusal(world, world.objects.get(key))],
    call: () => world.store.get(world.location, key, range, world.kmsKeys),
    succeed: (found) => expectObject(found, key, world.objects.get(key), range),
  }),
};

const head = {
  input: () => ({ key: anyKey }),
  plan: ({ bucket, objects }, { key }) => ({
    call: () => bucket.head(key),
    succeed: (info) => (objects.has(key) ? expectInfo(info, key, objects.get(key)) : expect(info).toBeUndefined()),
  }),
};

const remove = {
  input: (features) => ({
    key: anyKey,
    condition: anyCondition(features, { conditionalDelete: ["sameEtag", "otherEtag", "sameSize", "otherSize"] }),
  }),
  plan({ store, location, objects }, { key, condition }) {
    const { conditions, refusal } = conditionOn(objects.get(key), condition);
    return {
      refusals: [refusal],
      call: () => store.delete(location, key, conditions),
      succeed: () => objects.delete(key),
    };
  },
};

const rename = {
  feature: "rename",
  weight: 3,
  input: (features) => ({
    keys: fc.uniqueArray(anyKey, { minLength: 2, maxLength: 2 }),
    onSource: anyCondition(features, { rename: ["sameEtag", "otherEtag"] }),
    onTarget: anyCondition(features, { rename: ["absent", "sameEtag"] }),
    clientToken: fc.constantFrom(undefined, "first", "second"),
  }),
  plan(world, { keys: [from, to], onSource, onTarget, clientToken }) {
    const { store, location, objects, renames, kmsKeys } = world;
    const object = objects.get(from);
    const [source, target] = [conditionOn(object, onSource), conditionOn(objects.get(to), onTarget)];
    const options = { sourceConditions: source.conditions, conditions: target.conditions, clientToken, kmsKeys };
    const call = () => store.rename(location, from, to, options);
    const request = JSON.stringify([from, to, options]);
    if (renames.has(clientToken)) {
      return { refusals: [renames.get(clientToken) !== request && "IdempotencyParameterMismatch"], call };
    }
    return {
      refusals: [!object && "NoSuchKey", source.refusal, target.refusal, kmsRefusal(world, object)],
      call,
      async succeed() {
        objects.delete(from);
        objects.set(to, object);
        if (clientToken === undefined) return;
        renames.set(clientToken, request);
        // Chance alone would hardly ever repeat a whole request.
        await call();
      },
    };
  },
};

const list = {
  input: () => ({ options: anyListing, startAfter: fc.option(anyKey, { nil: undefined, freq: 2 }) }),
  plan: ({ bucket, objects }, { options, startAfter }) => ({
    call: () => bucket.pages({ ...options, startAfter }),
    succeed: (pages) => expect(pages).toEqual(modelPages([...objects.keys()], { ...options, startAfter })),
  }),
};

const switchKmsKey = {
  feature: "kms",
  input: () => ({ isKmsKeyEnabled: fc.boolean() }),
  plan: (world, state) => ({ call: async () => Object.assign(world, state) }),
};

export const OBJECT_STEPS = { put, append, get, head, delete: remove, rename, list, switchKmsKey };
