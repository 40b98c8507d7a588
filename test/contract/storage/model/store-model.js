import fc from "fast-check";
import { expect, test } from "vitest";
import { ServiceError } from "../../../../src/base/errors.ts";
import { MIB } from "../../../support/stores.js";
import { OBJECT_STEPS } from "./object-steps.js";
import { UPLOAD_STEPS } from "./upload-steps.js";
import { freshWorld, KEYS } from "./world.js";

/**
 * A step has the `feature` that it needs, a `weight`, the arbitraries of its `input`, and a `plan`. That looks at the
 * model and gives the `call` to make on the store, the `refusals` that apply, of which the store may give any, and
 * `succeed`, which checks an answer and brings the model up to date.
 */
const STEPS = { ...OBJECT_STEPS, ...UPLOAD_STEPS };

const WHOLE_LISTING = { prefix: "", delimiter: "", limit: 1000 };
const FINAL_CHECKS = [
  { name: "switchKmsKey", input: { isKmsKeyEnabled: true } },
  ...KEYS.map((key) => ({ name: "get", input: { key } })),
  { name: "list", input: { options: WHOLE_LISTING } },
  { name: "listUploads", input: { options: { ...WHOLE_LISTING, limit: 1 } } },
];

/**
 * Registers a test that plays random operations, as far as the store's features go, against the store and against plain
 * maps. It runs on Node and inside workerd. `partSize` is that of every part but the last, and
 * `needsAllParts` is the limit in store-limits.js.
 */
export function storeModel(getStore, { partSize = 5 * MIB, runs = 10, needsAllParts = false } = {}) {
  test("random operations give what an in-memory model gives", async () => {
    const store = await getStore();
    const names = Object.keys(STEPS).filter((name) => !STEPS[name].feature || store.features.has(STEPS[name].feature));
    const anyStep = fc.oneof(...names.map((name) => weighted(name, store.features)));
    const succeeded = new Set();

    const agrees = fc.asyncProperty(fc.array(anyStep, { maxLength: 80, size: "max" }), async (steps) => {
      const world = Object.assign(freshWorld(store, partSize), { needsAllParts });
      for (const step of steps) {
        if (await play(world, step)) succeeded.add(step.name);
      }
      for (const step of FINAL_CHECKS) await play(world, step);
    });
    await fc.assert(agrees, { seed: 1, numRuns: runs });

    // A step that was only ever refused has not been tested.
    expect([...succeeded].sort()).toEqual(names.sort());
  });
}

function weighted(name, features) {
  const { weight = 1, input } = STEPS[name];
  return { weight, arbitrary: fc.record({ name: fc.constant(name), input: fc.record(input(features)) }) };
}

/** Tells whether the store carried the step out. */
async function play(world, { name, input }) {
  const plan = STEPS[name].plan(world, input);
  if (!plan) return false;
  const refusals = plan.refusals?.filter(Boolean) ?? [];
  let answer;
  try {
    answer = await plan.call();
  } catch (error) {
    if (error instanceof ServiceError && refusals.includes(error.code)) return false;
    throw error;
  }
  expect(refusals, `${name} was carried out`).toEqual([]);
  await plan.succeed?.(answer);
  return true;
}
