import { expect, test } from "vitest";
import { ACCEPTED, judge, show } from "../../../scripts/fuzz/oracle.js";
import { loadProduct } from "../../../scripts/fuzz/product.js";
import { Random } from "../../../scripts/fuzz/random.js";
import { TARGETS } from "../../../scripts/fuzz/targets.js";

const SEED = 1;
const RUNS = 700;
const product = await loadProduct((path) => import(/* @vite-ignore */ `../../../src/${path}.ts`));

/** Gives the share of the inputs that is accepted. */
async function runSample(name, parsers) {
  let accepted = 0;
  for (let index = 0; index < RUNS; index++) {
    const input = TARGETS[name].generate(new Random(SEED, index));
    const outcome = await judge(TARGETS[name], input, parsers).catch((cause) => {
      const repeat = `npm run fuzz ${name} -- --seed ${SEED} --from ${index} --runs 1`;
      throw new Error(`${cause.message}\nInput: ${show(input)}\nRepeat: ${repeat}`, { cause });
    });
    if (outcome === ACCEPTED) accepted++;
  }
  return accepted / RUNS;
}

test.each(Object.keys(TARGETS))("%s holds to its oracle, on inputs that go both ways", async (name) => {
  const share = await runSample(name, product);
  expect(share).toBeGreaterThan(0.1);
  expect(share).toBeLessThan(0.7);
});

test.each([
  ["a wrong acceptance", () => ({ first: 0, last: 0 }), "Wrongly read"],
  ["a stray exception", () => undefined.first, "Cannot read properties"],
  ["a 500", () => refuse("InternalError"), "broken on purpose"],
])("%s fails a run", async (_fault, parseRange, message) => {
  await expect(runSample("range", { ...product, parseRange })).rejects.toThrow(message);
});

test("so does a parser that refuses everything", async () => {
  const parseDuration = () => refuse("InvalidArgument");
  await expect(runSample("duration", { ...product, parseDuration })).rejects.toThrow("A valid input was refused");
});

function refuse(code) {
  throw new product.ServiceError(code, "It is broken on purpose.");
}
