import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { ChangeFeed } from "../../../src/auth/feed.ts";
import { HOUR, MINUTE, SECOND } from "../../../src/base/time.ts";
import { NOW } from "../../support/values.js";
import { toSession } from "../token/helpers.js";

const issuedAt = (time) => {
  const session = toSession();
  return { ...session, revision: 10, judged: { ...session.judged, facts: { ...session.judged.facts, time } } };
};
const SESSION = issuedAt(NOW);
const [NONE, CUT_OFF, UNAVAILABLE] = [{ effect: "none" }, { effect: "cut-off" }, "ServiceUnavailable"];

beforeEach(() => vi.useFakeTimers({ now: NOW }));
afterEach(() => vi.useRealTimers());

const change = (revision, effect) => ({ subject: `user:${SESSION.user.id}`, effect, revision, madeAt: Date.now() });
const page = (changes = [], more = false) => ({ changes, more });
const revocation = () => page([change(11, "cut-off")]);
const answerAfter = (delay, answer) => () => new Promise((resolve) => setTimeout(resolve, delay, answer));
const NEVER = () => new Promise(() => {});
const FAULT = () => Promise.reject(new Error("a fault"));

/** Lets time pass until the work is done. */
async function finish(work) {
  let isDone = false;
  const result = work.finally(() => {
    isDone = true;
  });
  await vi.advanceTimersByTimeAsync(0);
  while (!isDone) await vi.advanceTimersByTimeAsync(50);
  return result;
}

/** A feed that has not been read yet. `source` stands for its query, whose speed and faults are the subject here. */
function coldFeed(settings) {
  const source = vi.fn(async () => page());
  const log = vi.fn();
  const feed = new ChangeFeed({ readPage: source, failClosed: false, now: () => Date.now(), log, ...settings });
  const ask = (session = SESSION) => feed.verdictFor(session, (work) => work()).catch(({ code }) => code);
  const events = () => log.mock.calls.map(([event]) => event);
  return { feed, source, events, ask, verdictFor: (session) => finish(ask(session)) };
}

async function warmFeed(settings) {
  const parts = coldFeed(settings);
  await parts.feed.refresh();
  parts.source.mockClear();
  return parts;
}

test("a cut-off outlasts later reviews, in any order, and spares newer sessions", async () => {
  for (const order of [
    [11, 12],
    [12, 11],
  ]) {
    const { feed, verdictFor } = await warmFeed();
    for (const revision of order) feed.apply(change(revision, revision === 11 ? "cut-off" : "review"));
    expect(await verdictFor()).toEqual(CUT_OFF);
    expect(await verdictFor({ ...SESSION, revision: 11 })).toEqual({ effect: "review", revision: 12 });
    expect(await verdictFor({ ...SESSION, revision: 12 })).toEqual(NONE);
  }
});

test("an entry is forgotten after 13 hours", async () => {
  const { feed, verdictFor } = await warmFeed();
  feed.apply(change(11, "cut-off"));
  vi.advanceTimersByTime(13 * HOUR);
  expect(await verdictFor()).toEqual(CUT_OFF);
  vi.advanceTimersByTime(1);
  await feed.refresh();
  expect(await verdictFor()).toEqual(NONE);
});

test("a copy is as old as the start of its query", async () => {
  const { feed, source, verdictFor } = await warmFeed();
  source.mockImplementationOnce(answerAfter(SECOND, page()));
  await Promise.all([feed.refresh(), vi.advanceTimersByTimeAsync(SECOND)]);
  source.mockResolvedValue(revocation());
  vi.advanceTimersByTime(4 * SECOND + 1);
  expect(await verdictFor()).toEqual(CUT_OFF);
});

test("a clock that is set back costs one refresh, and no refusal", async () => {
  const { source, verdictFor } = await warmFeed({ failClosed: true });
  source.mockResolvedValue(revocation());
  vi.setSystemTime(NOW - HOUR);
  expect([await verdictFor(), await verdictFor()]).toEqual([CUT_OFF, CUT_OFF]);
  expect(source).toHaveBeenCalledOnce();
});

describe.each([
  ["that has never been read", async () => coldFeed()],
  ["that has been idle", () => warmFeed().finally(() => vi.advanceTimersByTime(MINUTE))],
])("a feed %s", (_state, setUp) => {
  test("is read once for 32 requests, which all wait for it", async () => {
    const { source, ask } = await setUp();
    source.mockImplementation(answerAfter(3 * SECOND, revocation()));
    expect(await finish(Promise.all(Array.from({ length: 32 }, () => ask())))).toEqual(Array(32).fill(CUT_OFF));
    expect(source).toHaveBeenCalledOnce();
  });

  test.each([
    ["a passing error", [FAULT]],
    ["four errors in a row", Array(4).fill(FAULT)],
    ["a call that is never answered", [NEVER]],
    ["calls that each take 6 seconds", Array(2).fill(answerAfter(6 * SECOND, page([change(11, "cut-off")])))],
  ])("serves no revoked session after %s, which is no outage", async (_fault, calls) => {
    const { source, verdictFor, events } = await setUp();
    source.mockResolvedValue(revocation());
    for (const call of calls) source.mockImplementationOnce(call);
    expect(await verdictFor()).toEqual(CUT_OFF);
    expect(events()).toEqual([]);
  });

  test("answers 503 during a long first read, for as long as that makes progress", async () => {
    const { source, verdictFor, events } = await setUp();
    for (let revision = 1; revision <= 8; revision++) {
      source.mockImplementationOnce(FAULT);
      source.mockImplementationOnce(answerAfter(3 * SECOND, page([change(revision, "review")], true)));
    }
    source.mockResolvedValue(revocation());
    expect([await verdictFor(), await verdictFor(), await verdictFor()]).toEqual([UNAVAILABLE, UNAVAILABLE, CUT_OFF]);
    expect(source.mock.lastCall[0].after).toBe(8);
    expect(events()).toEqual([]);
  });

  test.each([false, true])("answers 503 while one page trickles in, also after an outage (%s)", async (hadOutage) => {
    const { source, verdictFor } = await setUp();
    if (hadOutage) {
      source.mockImplementation(FAULT);
      expect(await verdictFor()).toEqual(NONE);
      vi.advanceTimersByTime(6 * SECOND);
    }
    source.mockClear().mockImplementation((_position, onProgress) => {
      const arriving = setInterval(onProgress, SECOND);
      return answerAfter(25 * SECOND, revocation())().finally(() => clearInterval(arriving));
    });
    expect([await verdictFor(), await verdictFor()]).toEqual([UNAVAILABLE, UNAVAILABLE]);
    expect(source).toHaveBeenCalledOnce();
    expect(await verdictFor()).toEqual(CUT_OFF);
  });

  test.each([
    ["fails", FAULT],
    ["hangs", NEVER],
  ])("lets sessions hold if the database %s for good, and then keeps none waiting", async (_outage, call) => {
    const { source, ask, verdictFor, events } = await setUp();
    source.mockImplementation(call);
    expect(await verdictFor()).toEqual(NONE);
    for (let second = 0; second < 20; second++) {
      await vi.advanceTimersByTimeAsync(SECOND);
      expect(await ask()).toEqual(NONE);
    }
    source.mockResolvedValue(revocation());
    await vi.advanceTimersByTimeAsync(MINUTE);
    expect(await verdictFor()).toEqual(CUT_OFF);
    expect(events()).toEqual(["feed.unreachable", "feed.recovered"]);
  });
});

test("in an outage, a rare request waits for one read, and one that is known to be revoked for none", async () => {
  const { feed, source, ask, verdictFor } = coldFeed();
  source.mockImplementation(FAULT);
  await verdictFor();
  vi.advanceTimersByTime(30 * SECOND);
  source.mockClear();
  expect(await ask()).toEqual(NONE);
  expect(source).toHaveBeenCalledOnce();

  source.mockImplementation(NEVER);
  vi.advanceTimersByTime(HOUR);
  feed.apply(change(11, "cut-off"));
  expect(await ask()).toEqual(CUT_OFF);
});

test("a request takes over from one that the platform has dropped with its refresh", async () => {
  const { source, ask, verdictFor } = coldFeed();
  source.mockImplementationOnce(NEVER).mockResolvedValue(revocation());
  ask();
  // A Worker's timers end with their request.
  vi.clearAllTimers();
  expect(await verdictFor()).toEqual(CUT_OFF);
  expect(Date.now() - NOW).toBeLessThan(3 * SECOND);
});

test("a server that polls never has two reads under way, however slow they are", async () => {
  const { feed, source } = await warmFeed();
  source.mockImplementation(answerAfter(2900, page()));
  const stop = feed.poll();
  await vi.advanceTimersByTimeAsync(9500);
  stop();
  await vi.advanceTimersByTimeAsync(MINUTE);
  expect(source).toHaveBeenCalledTimes(3);
});

describe("with outageSeconds", () => {
  const at = (seconds) => vi.setSystemTime(NOW + seconds * SECOND);

  test("a session holds for that long after the later of its issue and the last good read", async () => {
    const { feed, source, verdictFor } = await warmFeed({ outageSeconds: 300 });
    source.mockImplementation(FAULT);
    const [older, newer] = [issuedAt(NOW - HOUR), issuedAt(NOW + 100 * SECOND)];
    at(297);
    expect([await verdictFor(older), await verdictFor(newer)]).toEqual([NONE, NONE]);
    at(301);
    expect([await verdictFor(older), await verdictFor(newer)]).toEqual([UNAVAILABLE, NONE]);
    await expect(feed.revisionOf("bucket:public", () => {})).rejects.toMatchObject({ code: UNAVAILABLE });
    at(401);
    expect(await verdictFor(newer)).toBe(UNAVAILABLE);
    source.mockResolvedValue(page());
    at(410);
    expect([await verdictFor(older), await verdictFor(newer)]).toEqual([NONE, NONE]);
  });

  test("a process that starts in the outage counts from each session's issue", async () => {
    const { source, verdictFor } = coldFeed({ outageSeconds: 300 });
    source.mockImplementation(FAULT);
    at(290);
    expect([await verdictFor(), await verdictFor(issuedAt(NOW - MINUTE))]).toEqual([NONE, UNAVAILABLE]);
  });

  test("a limit under 5 seconds holds too", async () => {
    const { source, verdictFor } = await warmFeed({ outageSeconds: 2 });
    source.mockImplementation(NEVER);
    at(3);
    expect(await verdictFor()).toBe(UNAVAILABLE);
  });
});
