import { expect } from "vitest";
import { createDb } from "../../../../src/db/db.ts";
import { migrate } from "../../../../src/db/migrations.ts";
import { NOW, refusal, ringOf } from "../../../support/values.js";

export const ALL = { after: "", limit: 1000 };
export const PAIR = { accessKeyId: "IMPORTEDKEY1", secretAccessKey: "a-secret-that-was-imported" };

export const clock = { time: NOW };

// Each case finds these made anew.
export let database;
export let users, keys, secrets, buckets, roles, grants, changes;
export let alice;

export function useDatabase(empty) {
  database = empty;
}

export async function setUpDb() {
  await migrate(database);
  clock.time = NOW;
  ({ users, keys, secrets, buckets, roles, grants, changes } = dbWith(ringOf("m1")));
  alice = await users.create({ name: "alice" });
}

export const dbWith = (masterKeys, maxKeyLifetime) =>
  createDb(database, { masterKeys, maxKeyLifetime, now: () => clock.time });
export const refused = (call, code, text) => expect(call).rejects.toMatchObject(refusal(code, text));
export const namesOf = (rows) => rows.map(({ name }) => name);

/** Starts calls at once, and gives "ok" or the error's code for each, sorted. */
export async function race(count, call) {
  const results = await Promise.allSettled(Array.from({ length: count }, (_, index) => call(index)));
  return results.map(({ status, reason }) => (status === "fulfilled" ? "ok" : reason.code)).sort();
}
