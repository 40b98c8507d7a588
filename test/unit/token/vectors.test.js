import { describe, expect, test } from "vitest";
import { findKey } from "../../../src/base/key-ring.ts";
import { encodeClaims } from "../../../src/token/claims.ts";
import { sealToken } from "../../../src/token/seal.ts";
import { KEYS, openRevealed, RING, toSession, VECTORS } from "./helpers.js";
import { readToken } from "./second-reader.js";

describe.each([
  ["the product's reader", (token) => openRevealed(token)],
  ["a reader written from the specification", (token) => readToken(token, KEYS)],
])("%s", (_reader, read) => {
  test.each(VECTORS.valid)("opens $name", ({ token, session }) => {
    expect(read(token)).toEqual({ session });
  });

  test.each(VECTORS.invalid)("refuses $name at the stage $stage", ({ token, stage }) => {
    expect(read(token)).toEqual({ failedAt: stage });
  });
});

test.each(VECTORS.valid)("sealing gives the frozen bytes of $name", ({ session, keyId, nonce, claims, token }) => {
  expect(Buffer.from(encodeClaims(toSession(session))).toString("hex")).toBe(claims);
  expect(sealToken(toSession(session), [findKey(RING, keyId)], Buffer.from(nonce, "hex"))).toBe(token);
});

test("there are rejections for every stage", () => {
  const stages = new Set(VECTORS.invalid.map(({ stage }) => stage));
  expect([...stages]).toEqual(["encoding", "envelope", "key", "box", "claims"]);
});
