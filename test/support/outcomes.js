import { expect } from "vitest";

export const OK = { status: 200 };
export const DENIED = { status: 403, code: "AccessDenied" };
export const MISMATCH = { status: 403, code: "SignatureDoesNotMatch" };
export const EXPIRED = { status: 400, code: "ExpiredToken" };
export const SLOW_DOWN = { status: 503, code: "SlowDown" };
export const UNAVAILABLE = { status: 503, code: "ServiceUnavailable" };

/**
 * Proves a refusal: `faulty` gets this status, code and (if given) message, `state` is the same afterwards, and `sound`,
 * which is the same request without the fault, succeeds. Both may be raw requests or SDK calls. Gives the refusal.
 */
export async function expectRefusal({ faulty, sound, state, status, code, message }) {
  const before = await state();
  const refusal = await outcomeOf(faulty());
  expect(refusal, "the faulty request").toMatchObject({ status, code });
  if (message) expect(refusal.message).toMatch(message);
  expect(await state(), "the state after the refusal").toEqual(before);

  const success = await outcomeOf(sound());
  expect(success.status, `the request without the fault (${success.message})`).toBeLessThan(300);
  return refusal;
}

/** The `status`, `code` and `message` of a raw request or an SDK call, whether it succeeds or not. */
export async function outcomeOf(call) {
  try {
    const result = await call;
    return result.$metadata ? { status: result.$metadata.httpStatusCode } : result;
  } catch (error) {
    if (!error.$metadata?.httpStatusCode) throw error;
    return { status: error.$metadata.httpStatusCode, code: error.name, message: error.message };
  }
}
