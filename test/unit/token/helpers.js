import { readFileSync } from "node:fs";
import { Secret } from "../../../src/base/secret.ts";
import { openToken } from "../../../src/token/seal.ts";

export const VECTORS = JSON.parse(readFileSync(new URL("../../../docs/token-vectors.json", import.meta.url), "utf8"));
export const KEYS = new Map(VECTORS.ring.map(({ id, key }) => [id, Buffer.from(key, "hex")]));
export const RING = [...KEYS].map(([id, bytes]) => ({ id, bytes: new Secret(bytes) }));

/** Turns a session of the vectors into one of the source. Without an argument, gives the plain one. */
export function toSession(shown = VECTORS.valid[0].session) {
  return { ...shown, secret: new Secret(shown.secret) };
}

/** `openToken`, with the secret revealed: any two `Secret`s would look equal to a test. */
export function openRevealed(token, ring = RING) {
  const { session, failedAt } = openToken(token, ring);
  return session ? { session: { ...session, secret: session.secret.reveal() } } : { failedAt };
}
