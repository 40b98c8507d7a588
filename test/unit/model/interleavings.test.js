// MODEL_RUNS=2000 MODEL_SEED=7 npx vitest run --project unit test/unit/model
import fc from "fast-check";
import { expect, test } from "vitest";
import { SEEDED } from "../../support/values.js";
import { startUpstream } from "./deployment.js";
import { OPERATIONS } from "./operations.js";
import { anySteps, play, request } from "./steps.js";
import { World } from "./world.js";

const numRuns = Number(process.env.MODEL_RUNS ?? 12);
const seed = Number(process.env.MODEL_SEED ?? SEEDED.seed);
const timeout = 300_000 + numRuns * 10_000;

async function check(upstream, steps, outageSeconds, tally = {}) {
  const world = new World(upstream, outageSeconds, tally);
  try {
    await play(world, steps);
  } finally {
    for (const { outgoing } of world.held) outgoing.destroy();
    await world.deployment.close();
  }
  return tally;
}

test("in any interleaving, nothing forbidden takes effect, and all that is allowed and undisturbed does", {
  timeout,
}, async () => {
  const upstream = await startUpstream();
  const tally = {};
  const property = fc.asyncProperty(anySteps, fc.constantFrom(undefined, 30), async (steps, outageSeconds) => {
    await check(upstream, steps, outageSeconds, tally);
  });
  await fc.assert(property, { seed, numRuns, includeErrorInReport: true });

  if (process.env.MODEL_RUNS) console.table(tally);
  // Steps that came to demand nothing would pass for ever.
  for (const operation of Object.keys(OPERATIONS)) {
    expect(tally[operation].due, `${operation}, due`).toBeGreaterThan(0);
    expect(tally[operation].forbidden, `${operation}, forbidden`).toBeGreaterThan(0);
  }
});

const wait = (seconds) => ({ step: "wait", seconds });
const revoke = { step: "revoke", what: "session", session: 0 };
const handOver = { step: "handOver", bucket: "one" };
const briefRight = { step: "setPolicy", bucket: "one", user: "bob", mode: "ReadWrite", seconds: 4 };
const passingError = { step: "passingError", path: "link" };
const slowRead = { step: "slowRead", path: "link", delay: 2200 };
const revokeOther = (session) => ({ ...revoke, session });
const goBack = (next) => ({ step: "goBack", lost: revokeOther(1), next });
const put = (via, heldFor = 0) => request("PutObject", 0, { via, heldFor });
const warmUp = request("PostObject", 0, { via: "validator" });
const outage = (path) => ({ step: "beginOutage", path });

// These do not depend on the seed. Each says whether the model must find its last request due or forbidden.
test.for([
  ["forbidden: an upload whose bucket's data goes to another user", [put("issuer", 1), handOver]],
  ["due: an upload that outlasts its session", [put("validator", 1), wait(301)]],
  ["forbidden: a DeleteObjects that outlasts its session", [request("DeleteObjects", 0, { heldFor: 1 }), wait(301)]],
  [
    "forbidden: a CreateSession that outlasts its right",
    [briefRight, request("CreateSession", "bob", { heldFor: 1 }), wait(6)],
  ],
  ["forbidden: a revoked session, after a passing error", [revoke, wait(6), passingError, put("validator")]],
  ["forbidden: a revoked session, during a slow read", [revoke, wait(6), slowRead, put("validator")]],
  ["due: a session in an outage with no bound", [outage("link"), wait(61), put("validator")]],
  ["due: a session in an outage, within the bound", [warmUp, outage("link"), wait(29), put("validator")], 30],
  ["due: the same, at a validator that has never read the feed", [outage("link"), wait(29), put("validator")], 30],
  ["forbidden: a session at the validator, past the bound", [warmUp, outage("link"), wait(31), put("validator")], 30],
  ["forbidden: a session at the issuer, past the bound", [outage("database"), wait(31), put("issuer")], 30],
  ["forbidden: an upload under which the database goes back", [put("validator", 1), goBack(wait(1))]],
  ["forbidden: the same, with a revocation before any read", [put("validator", 1), goBack(revokeOther(2))]],
])("%s", async ([name, steps, outageSeconds]) => {
  const { operation } = steps.findLast(({ step }) => step === "request");
  const tally = await check(await startUpstream(), steps, outageSeconds);
  expect(tally[operation][name.split(":")[0]]).toBe(1);
});
