import { expect, test, vi } from "vitest";
import { renewing } from "../../../../src/storage/upstream/credentials.ts";
import { configOf, scriptedStore, VARIABLES } from "../../../support/upstream-store.js";

const MINUTE = 60_000;
const SDK = { BUCKETPASS_UPSTREAM_CREDENTIALS: "aws-sdk" };

function sourceOf(life) {
  const clock = { time: 0 };
  const provide = vi.fn(async () => ({ expiresAt: life && clock.time + life }));
  return { clock, provide, source: renewing(provide, { now: () => clock.time, log: () => {} }) };
}

test.each([
  [60, 55],
  [4, 2],
])("credentials of %i minutes are renewed after %i, and no request waits for that", async (life, renewal) => {
  const { clock, provide, source } = sourceOf(life * MINUTE);
  const [first] = await Promise.all([source(), source()]);
  clock.time = renewal * MINUTE - 1;
  source();
  expect(provide).toHaveBeenCalledTimes(1);
  clock.time += 1;
  expect(source()).toBe(first);
  expect(provide).toHaveBeenCalledTimes(2);
});

test("expired credentials are not used, and a failing provider is asked again only after a pause", async () => {
  const { clock, provide, source } = sourceOf(MINUTE);
  await source();
  clock.time = MINUTE;
  provide.mockRejectedValueOnce(new Error("down"));
  await expect(async () => source()).rejects.toMatchObject({ code: "ServiceUnavailable" });
  await expect(async () => source()).rejects.toMatchObject({ code: "ServiceUnavailable" });
  clock.time += 2000;
  expect(await source()).toEqual({ expiresAt: clock.time + MINUTE });
});

test("credentials with no expiry are fetched once", async () => {
  const { clock, provide, source } = sourceOf(undefined);
  await source();
  clock.time = 1e12;
  await source();
  expect(provide).toHaveBeenCalledTimes(1);
});

test("a temporary key needs its token, which does not print", () => {
  const temporary = { ...VARIABLES, BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: "ASIAIOSFODNN7EXAMPLE" };
  expect(() => configOf(temporary)).toThrow("BUCKETPASS_UPSTREAM_SESSION_TOKEN is not set");
  expect(JSON.stringify(configOf({ ...temporary, BUCKETPASS_UPSTREAM_SESSION_TOKEN: "hush" }))).not.toContain("hush");
});

test("the SDK's providers are refused beside a key, and where there is no SDK", () => {
  expect(() => configOf({ ...VARIABLES, ...SDK })).toThrow("ACCESS_KEY_ID is set, although");
  const noKey = { BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: undefined, BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: undefined };
  expect(() => scriptedStore(() => ({}), { ...noKey, ...SDK })).toThrow("works on Node only");
});
