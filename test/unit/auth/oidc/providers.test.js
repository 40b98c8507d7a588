import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../../src/base/time.ts";
import { newKey } from "../../../support/oidc.js";
import { waitFor } from "../../../support/wait.js";
import { setUp } from "./helpers.js";

const down = () => new Response("", { status: 503 });
const times = (count, call) => Promise.all(Array.from({ length: count }, () => call()));

test("a withdrawn key counts for ten minutes at most", async () => {
  const { clock, provider, outcome } = setUp();
  const token = await provider.token({ exp: clock.time / 1000 + 3600 });
  expect(await outcome(token)).toBe("ok");
  provider.keys = [newKey()];

  clock.time += 10 * MINUTE - 1;
  expect(await outcome(token)).toBe("ok");
  expect(provider.discoveries).toBe(1);
  clock.time += 1;
  expect(await outcome(token)).toBe("InvalidIdentityToken");
});

test.each([1, 60])("a clock that is set back by %i minutes does not lengthen that", async (minutes) => {
  const { clock, provider, outcome } = setUp();
  const [old] = provider.keys;
  await outcome();
  provider.keys = [newKey()];
  clock.time -= minutes * MINUTE;
  expect(await outcome(provider.token({}, old))).toBe("InvalidIdentityToken");
});

test("unknown keys lead to one fetch in five seconds, after which a rollover is seen", async () => {
  const { clock, provider, outcome } = setUp();
  await outcome();
  const forge = () => outcome(provider.token({}, newKey()));
  expect(new Set(await times(20, forge))).toEqual(new Set(["InvalidIdentityToken"]));
  expect(provider.discoveries).toBe(2);

  provider.keys = [newKey()];
  clock.time += 5 * SECOND - 1;
  expect(await outcome()).toBe("InvalidIdentityToken");
  expect(provider.discoveries).toBe(2);
  clock.time += 1;
  expect(await times(5, outcome)).toEqual(Array(5).fill("ok"));
  expect(provider.discoveries).toBe(3);
});

test("a provider that is down is asked once in five seconds, and used as soon as it is back", async () => {
  const { clock, provider, outcome } = setUp();
  const { answerKeys } = provider;
  provider.answerKeys = down;
  expect(new Set(await times(20, outcome))).toEqual(new Set(["IDPCommunicationError"]));

  provider.answerKeys = answerKeys;
  clock.time += 5 * SECOND - 1;
  expect(await outcome()).toBe("IDPCommunicationError");
  expect(provider.discoveries).toBe(1);
  clock.time += 1;
  expect(await outcome()).toBe("ok");
});

test("known keys outlast a failed fetch, but not their ten minutes", async () => {
  const { clock, provider, outcome } = setUp();
  await outcome();
  provider.answerKeys = down;
  expect(await outcome(provider.token({}, newKey()))).toBe("IDPCommunicationError");
  expect(await outcome()).toBe("ok");
  clock.time += 10 * MINUTE;
  expect(await outcome()).toBe("IDPCommunicationError");
});

test("a fetch that never ends holds up no known key, and nobody for long", async () => {
  const { clock, provider, outcome } = setUp();
  await outcome();
  const { answerConfiguration } = provider;
  provider.answerConfiguration = () => new Promise(() => {});
  void outcome(provider.token({}, newKey()));
  await waitFor("the second discovery", () => provider.discoveries === 2);
  expect(await outcome()).toBe("ok");

  provider.answerConfiguration = answerConfiguration;
  provider.keys = [newKey()];
  const waiting = outcome();
  clock.time += 6 * SECOND;
  expect(await waiting).toBe("ok");
});
