import { createHash } from "node:crypto";
import { expect } from "vitest";
import { Secret } from "../../src/base/secret.ts";

export const SEEDED = { seed: 20060301, numRuns: 300 };
export const NOW = Date.parse("2026-01-29T18:48:01Z");

/** A ring in which the same id always stands for the same key. */
export function ringOf(...ids) {
  return ids.map((id) => ({ id, bytes: new Secret(createHash("sha256").update(id).digest()) }));
}

/** Headers as the source takes them. One whose value is `undefined` is left out. */
export function headersOf(fields = {}) {
  const present = Object.entries(fields).filter(([, value]) => value !== undefined);
  return new Map(present.map(([name, value]) => [name.toLowerCase(), String(value)]));
}

/** A request as a platform hands it over. A body is text or bytes, or a list of such pieces. */
export function rawRequest({ method = "GET", target = "/", headers, body }) {
  async function* pieces() {
    for (const piece of [body].flat()) yield Buffer.from(piece);
  }
  const connection = { sourceIp: "192.0.2.1", secureTransport: false };
  return { method, target, headers: headersOf(headers), body: body === undefined ? body : pieces(), ...connection };
}

/** What `run` throws, or `undefined` if it does not. */
export function errorOf(run) {
  try {
    run();
  } catch (error) {
    return error;
  }
  return undefined;
}

/** Matches an error with this code, whose message holds this text. */
export function refusal(code, text = "") {
  return { code, message: expect.stringContaining(text) };
}
