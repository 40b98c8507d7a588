import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { HOUR, SECOND } from "../../../src/base/time.ts";
import { ChangeFeed } from "../../../src/sessions/feed.ts";
import { NOW } from "../fixtures.js";
import { toSession } from "../token/fixtures.js";

const SESSION = { ...toSession(), revision: 10 };
const [NONE, CUT_OFF] = [{ effect: "none" }, { effect: "cut-off" }];

beforeEach(() => vi.useFakeTimers({ now: NOW }));
afterEach(() => vi.useRealTimers());

const change = (revision, effect) => ({ subject: `user:${SESSION.user.id}`, effect, revision, madeAt: Date.now() });
const answerAfter = (delay, changes) => () => new Promise((resolve) => setTimeout(resolve, delay, changes));

/** A feed that has just been refreshed. `source` stands for its query, whose speed and faults are the subject here. */
async function setUp({ failClosed = false } = {}) {
  const source = vi.fn(async () => []);
  const log = vi.fn();
  const feed = new ChangeFeed({ changesSince: source, failClosed, now: () => Date.now(), log });
  await feed.refresh();
  return { feed, source, log, judge: (session = SESSION) => feed.judge(session, () => {}) };
}

test("a cut-off outlasts later reviews, in any order, and spares newer sessions", async () => {
  for (const order of [
    [11, 12],
    [12, 11],
  ]) {
    const { feed, judge } = await setUp();
    for (const revision of order) feed.apply(change(revision, revision === 11 ? "cut-off" : "review"));
    expect(await judge()).toEqual(CUT_OFF);
    expect(await judge({ ...SESSION, revision: 11 })).toEqual({ effect: "review", revision: 12 });
    expect(await judge({ ...SESSION, revision: 12 })).toEqual(NONE);
  }
});

test("an entry is forgotten after 13 hours", async () => {
  const { feed, judge } = await setUp();
  feed.apply(change(11, "cut-off"));
  vi.advanceTimersByTime(13 * HOUR);
  expect(await judge()).toEqual(CUT_OFF);
  vi.advanceTimersByTime(1);
  await feed.refresh();
  expect(await judge()).toEqual(NONE);
});

test("a copy is as old as the start of its query", async () => {
  const { feed, source, judge } = await setUp();
  source.mockImplementationOnce(answerAfter(SECOND, []));
  await Promise.all([feed.refresh(), vi.advanceTimersByTimeAsync(SECOND)]);
  source.mockResolvedValue([change(11, "cut-off")]);
  vi.advanceTimersByTime(4 * SECOND + 1);
  expect(await judge()).toEqual(CUT_OFF);
});

test("one failed refresh in the background does not stretch the 5 seconds", async () => {
  const { feed, source, judge } = await setUp();
  source.mockRejectedValueOnce(new Error("a blip")).mockResolvedValue([change(11, "cut-off")]);
  vi.advanceTimersByTime(4 * SECOND);
  await feed.refresh();
  vi.advanceTimersByTime(SECOND + 1);
  expect(await judge()).toEqual(CUT_OFF);
});

test("a request waits 2 seconds for a slow database, the next one not at all, and the late answer counts", async () => {
  const { source, judge } = await setUp();
  source.mockImplementation(answerAfter(3 * SECOND, [change(11, "cut-off")]));
  vi.advanceTimersByTime(6 * SECOND);
  const [verdict] = await Promise.all([judge(), vi.advanceTimersByTimeAsync(2 * SECOND)]);
  expect([verdict, await judge()]).toEqual([NONE, NONE]);
  await vi.advanceTimersByTimeAsync(SECOND);
  expect(await judge()).toEqual(CUT_OFF);
});

test("a refresh that hangs is no outage if a later one has succeeded", async () => {
  const { feed, source, log } = await setUp();
  source.mockImplementationOnce(answerAfter(HOUR, []));
  await Promise.all([feed.refresh(), feed.refresh(), vi.advanceTimersByTimeAsync(2 * SECOND)]);
  expect(log).not.toHaveBeenCalled();
});

test("a clock that is set back costs one refresh, and no refusal", async () => {
  const { source, judge } = await setUp({ failClosed: true });
  source.mockClear().mockResolvedValue([change(11, "cut-off")]);
  vi.setSystemTime(NOW - HOUR);
  expect([await judge(), await judge()]).toEqual([CUT_OFF, CUT_OFF]);
  expect(source).toHaveBeenCalledOnce();
});
