import { expect, test } from "vitest";
import { Tokens } from "../../../src/auth/tokens.ts";
import { errorOf } from "../../support/values.js";
import { RING, toSession, VECTORS } from "../token/helpers.js";

const SESSION = toSession();
const KEY_ID = SESSION.accessKeyId;

/** Opens this many tokens, and tells of the first and the last whether they still come from the cache. */
function cachedAfter(count, session) {
  const tokens = new Tokens(RING);
  const ids = Array.from({ length: count }, (_, at) => `ASIA${String(at).padStart(16, "0")}`);
  const sealed = ids.map((accessKeyId) => tokens.seal({ ...session, accessKeyId }));
  const opened = sealed.map((token, at) => tokens.open(token, ids[at]));
  const isCached = (index) => tokens.open(sealed.at(index), ids.at(index)) === opened.at(index);
  return { last: isCached(-1), first: isCached(0) };
}

test("each seal has a nonce of its own", () => {
  const tokens = new Tokens(RING);
  expect(tokens.seal(SESSION)).not.toBe(tokens.seal(SESSION));
});

test("a token is bound to its access key id, cached or not, and a client cannot tell one fault from another", () => {
  const tokens = new Tokens(RING);
  const token = tokens.seal(SESSION);
  const withOtherId = () => errorOf(() => tokens.open(token, "ASIAANOTHERSESSION23"));
  const errors = [withOtherId()];
  expect(tokens.open(token, KEY_ID).secret.reveal()).toBe(SESSION.secret.reveal());
  errors.push(withOtherId(), ...VECTORS.invalid.map((vector) => errorOf(() => tokens.open(vector.token, KEY_ID))));

  const answers = new Set(errors.map((error) => `${error?.code}: ${error?.message}`));
  expect([...answers]).toEqual(["InvalidToken: The session token is malformed or otherwise invalid."]);
});

test("a key id in the cache opens nothing without its token", () => {
  const tokens = new Tokens(RING);
  const token = tokens.seal(SESSION);
  tokens.open(token, KEY_ID);
  for (const other of ["", token.slice(0, -1), `B${token.slice(1)}`]) {
    expect(errorOf(() => tokens.open(other, KEY_ID))?.code).toBe("InvalidToken");
  }
});

test("the cache holds 10,000 tokens at most", () => {
  expect(cachedAfter(100, SESSION)).toEqual({ first: true, last: true });
  expect(cachedAfter(10_001, SESSION)).toEqual({ first: false, last: true });
});

test("the cache holds fewer when they are large", () => {
  expect(cachedAfter(1000, { ...SESSION, prefix: "p".repeat(3000) })).toEqual({ first: false, last: true });
});
