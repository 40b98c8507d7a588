import type { HeaderValues } from "../upstream/transport.ts";
import { expectTaken, expectTurnedDown, type Outcome, Shortfall } from "./finding.ts";
import type { Scratch } from "./scratch.ts";

const OLD = "old";
const NEW = "new";
const WRONG_ETAG = `"${"0".repeat(32)}"`;

/** A write that can carry a condition, and what it leaves of the object when it goes through. */
interface Write {
  readonly name: string;
  readonly leaves: string | undefined;
  send(scratch: Scratch, key: string, headers: HeaderValues): Promise<Outcome>;
}

const PUT: Write = {
  name: "put",
  leaves: NEW,
  send: (scratch, key, headers) => scratch.send("PUT", key, { headers, body: NEW }),
};

const DELETE: Write = {
  name: "delete",
  leaves: undefined,
  send: (scratch, key, headers) => scratch.send("DELETE", key, { headers }),
};

const COMPLETE: Write = {
  name: "completion",
  leaves: NEW,
  send: async (scratch, key, headers) => (await scratch.upload(key, [NEW])).complete(headers),
};

export const probePutIfAbsent = (scratch: Scratch) => probeIfAbsent(scratch, PUT);
export const probePutIfMatch = (scratch: Scratch) => probeIfMatch(scratch, PUT);
export const probeConditionalDelete = (scratch: Scratch) => probeIfMatch(scratch, DELETE);

export async function probeConditionalComplete(scratch: Scratch): Promise<void> {
  await probeIfAbsent(scratch, COMPLETE);
  await probeIfMatch(scratch, COMPLETE);
}

async function probeIfAbsent(scratch: Scratch, write: Write): Promise<void> {
  const headers = { "if-none-match": "*" };
  const key = `${write.name}-if-absent`;
  await scratch.put(key, OLD);
  await expectStopped(scratch, write, key, headers, `a ${write.name} with If-None-Match over an object`);
  await expectDone(scratch, write, `${key}-free`, headers, `a ${write.name} with If-None-Match on a free key`);
}

async function probeIfMatch(scratch: Scratch, write: Write): Promise<void> {
  const key = `${write.name}-if-match`;
  // The store sends an ETag in quotes, as HTTP has it, and some upstreams know only the bare form.
  const etag = `"${(await scratch.put(key, OLD)).replaceAll('"', "")}"`;
  await expectStopped(scratch, write, key, { "if-match": WRONG_ETAG }, `a ${write.name} with a false If-Match`);
  await expectDone(scratch, write, key, { "if-match": etag }, `a ${write.name} with a true If-Match`);
}

async function expectStopped(scratch: Scratch, write: Write, key: string, headers: HeaderValues, what: string) {
  expectTurnedDown(await write.send(scratch, key, headers), 412, what);
  if ((await scratch.read(key)) !== OLD) throw new Shortfall("unsafe", `${what} gets 412, and takes effect anyway`);
}

async function expectDone(scratch: Scratch, write: Write, key: string, headers: HeaderValues, what: string) {
  expectTaken(await write.send(scratch, key, headers), what);
  if ((await scratch.read(key)) !== write.leaves) throw new Shortfall("ignored", `${what} succeeds, to no effect`);
}
