import { expect, test } from "vitest";
import { compilePolicy } from "../../../src/policy/compile.ts";
import {
  bindPrincipals,
  boundIdsIn,
  namesIn,
  principalId,
  unbindPrincipals,
  userArn,
} from "../../../src/policy/principals.ts";
import { ALICE, BOB, documentOf, HOME, refusalOf } from "./helpers.js";

const ALICE_ARN = userArn({ account: HOME, name: "alice" });
const BOB_ARN = userArn({ account: HOME, name: "bob+ci@example.com" });
const ID_BY_ARN = new Map([
  [ALICE_ARN, ALICE.id],
  [BOB_ARN, BOB.id],
]);

function naming(alice, bob) {
  return documentOf(
    { Principal: { AWS: alice } },
    { Principal: "*" },
    { Effect: "Deny", NotPrincipal: { AWS: [HOME, alice, bob] } },
  );
}

const WRITTEN = naming(ALICE_ARN, BOB_ARN);
const BOUND = naming(`AIDA${ALICE.id}`, `AIDA${BOB.id}`);

test("each user is listed once, from Principal and NotPrincipal", () => {
  expect(namesIn(WRITTEN, "user")).toEqual(["alice", "bob+ci@example.com"]);
  expect(boundIdsIn(BOUND, "user")).toEqual([ALICE.id, BOB.id]);
  expect(namesIn(BOUND, "user")).toEqual([]);
  expect(boundIdsIn(WRITTEN, "user")).toEqual([]);
});

test("binding replaces user ARNs, keeps the form and leaves its input alone", () => {
  const document = naming(ALICE_ARN, BOB_ARN);
  expect(JSON.stringify(bindPrincipals(document, ID_BY_ARN))).toBe(JSON.stringify(BOUND));
  expect(document).toEqual(WRITTEN);
});

test("a user policy of one statement passes through unchanged", () => {
  const document = { Statement: { Effect: "Allow", Action: "*", Resource: "*" } };
  expect(namesIn(document, "user")).toEqual([]);
  expect(bindPrincipals(document, new Map())).toStrictEqual(document);
});

test("an unknown user is refused at their place", () => {
  const message = refusalOf(() => bindPrincipals(WRITTEN, new Map([[ALICE_ARN, ALICE.id]])));
  expect(message).toContain(`Statement[2].NotPrincipal.AWS[2]: There is no user "${BOB_ARN}"`);
});

test("a deleted user stays an id, and saving again does not bind their name's next holder", () => {
  const shown = unbindPrincipals(BOUND, new Map([[BOB.id, BOB_ARN]]));
  expect(shown).toEqual(naming(principalId(ALICE.id), BOB_ARN));
  expect(bindPrincipals(shown, new Map([...ID_BY_ARN, [ALICE_ARN, "9".repeat(19)]]))).toEqual(BOUND);
});

test("only a bound document compiles", () => {
  expect(() => compilePolicy(WRITTEN)).toThrow("not bound");
  expect(compilePolicy(BOUND).denies).toHaveLength(1);
});
