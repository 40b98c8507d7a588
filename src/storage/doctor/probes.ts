// Probes of the upstream's basic operations, optional features and conditional writes.
import { checksumHeader, createHasher } from "../../s3/checksum.ts";
import { CHECKSUM_ALGORITHMS, type ChecksumAlgorithm } from "../../s3/object.ts";
import type { HeaderValues } from "../upstream/transport.ts";
import { expectAccepted, expectRejected, type Outcome, ProbeFailure, type Scratch } from "./scratch.ts";

const ENCRYPTION = "x-amz-server-side-encryption";
const SMALLEST_PART = 5 * 1024 ** 2;

/** What bucketpass needs of any upstream. */
export async function probeBasics(scratch: Scratch): Promise<void> {
  await scratch.put("plain", "text");
  if ((await scratch.read("plain")) !== "text") {
    throw new ProbeFailure("unsafe", "an object does not read back as written");
  }
  if (!(await scratch.list()).includes(`${scratch.prefix}plain`)) {
    throw new ProbeFailure("unsafe", "a listing lacks an object that was just written");
  }
  expectAccepted(await scratch.send("DELETE", "plain"), "a plain delete");
  if ((await scratch.read("plain")) !== undefined) {
    throw new ProbeFailure("unsafe", "a deleted object can still be read");
  }
}

const OLD = "old";
const NEW = "new";
const WRONG_ETAG = `"${"0".repeat(32)}"`;

/** A write that can carry a condition. `leaves` is the object's content after the write succeeds. */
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
  // The store sends ETags in quotes, as HTTP requires, and some upstreams understand only unquoted ones.
  const etag = `"${(await scratch.put(key, OLD)).replaceAll('"', "")}"`;
  await expectStopped(scratch, write, key, { "if-match": WRONG_ETAG }, `a ${write.name} with a false If-Match`);
  await expectDone(scratch, write, key, { "if-match": etag }, `a ${write.name} with a true If-Match`);
}

async function expectStopped(scratch: Scratch, write: Write, key: string, headers: HeaderValues, what: string) {
  expectRejected(await write.send(scratch, key, headers), 412, what);
  if ((await scratch.read(key)) !== OLD) throw new ProbeFailure("unsafe", `${what} gets 412, and takes effect anyway`);
}

async function expectDone(scratch: Scratch, write: Write, key: string, headers: HeaderValues, what: string) {
  expectAccepted(await write.send(scratch, key, headers), what);
  if ((await scratch.read(key)) !== write.leaves) throw new ProbeFailure("ignored", `${what} succeeds, to no effect`);
}

export async function probeAppend(scratch: Scratch): Promise<void> {
  const appendAt = (offset: string) =>
    scratch.send("PUT", "append", { headers: { "x-amz-write-offset-bytes": offset }, body: "tail" });
  await scratch.put("append", "head");
  expectAccepted(await appendAt("4"), "an append");
  if ((await scratch.read("append")) !== "headtail") throw new ProbeFailure("unsafe", "an append replaces the object");
  expectRejected(await appendAt("4"), 400, "an append at a wrong offset");
  if ((await scratch.read("append")) !== "headtail") throw new ProbeFailure("unsafe", "a refused append takes effect");
}

export async function probeRename(scratch: Scratch): Promise<void> {
  const headers = { "x-amz-rename-source": scratch.pathOf("rename-from") };
  const rename = () => scratch.send("PUT", "rename-to", { query: { renameObject: "" }, headers, body: "" });
  await scratch.put("rename-from", "text");
  expectAccepted(await rename(), "a rename");
  const moved = await scratch.read("rename-to");
  if (moved === "") throw new ProbeFailure("unsafe", "a rename writes an empty object");
  if (moved !== "text" || (await scratch.read("rename-from")) !== undefined) {
    throw new ProbeFailure("ignored", "a rename succeeds, and does not move the object");
  }
  expectRejected(await rename(), 404, "a rename of a missing object");
}

export async function probeParts(scratch: Scratch): Promise<void> {
  const readPart = (partNumber: string) => scratch.send("GET", "parts", { query: { partNumber } });
  const upload = await scratch.upload("parts", ["x".repeat(SMALLEST_PART), "tail"]);
  expectAccepted(await upload.complete(), "a completion");
  const { text } = expectAccepted(await readPart("2"), "a read with partNumber");
  if (text !== "tail") throw new ProbeFailure("ignored", "a read with partNumber gives other bytes than that part's");
  expectRejected(await readPart("3"), 416, "a read of a part that does not exist");
}

export async function probeChecksums(scratch: Scratch): Promise<void> {
  for (const algorithm of CHECKSUM_ALGORITHMS) {
    const header = checksumHeader(algorithm);
    const putWith = (value: string) => scratch.send("PUT", header, { headers: { [header]: value }, body: "text" });
    expectRejected(await putWith(checksumOf(algorithm, "other text")), 400, `a write with a wrong ${algorithm}`);
    if ((await scratch.read(header)) !== undefined) {
      throw new ProbeFailure("unsafe", `a write with a wrong ${algorithm} gets 400, and takes effect anyway`);
    }

    const right = checksumOf(algorithm, "text");
    expectAccepted(await putWith(right), `a write with a right ${algorithm}`);
    const read = await scratch.send("GET", header, { headers: { "x-amz-checksum-mode": "ENABLED" } });
    if (expectAccepted(read, "a read with its checksum").headers[header] !== right) {
      throw new ProbeFailure("ignored", `a read does not give the ${algorithm} back`);
    }
  }
}

/** This can check only what the upstream reports, not what is on its disks. */
export async function probeEncryption(scratch: Scratch): Promise<void> {
  const putWith = (headers = {}) => scratch.send("PUT", "encrypted", { headers, body: "text" });
  if (expectAccepted(await putWith(), "a plain write").headers[ENCRYPTION]?.startsWith("aws:kms")) {
    throw new ProbeFailure("unsafe", "asking for AES256 would override the bucket's default of aws:kms");
  }
  expectAccepted(await putWith({ [ENCRYPTION]: "AES256" }), "a write with AES256");
  const { headers } = expectAccepted(await scratch.send("GET", "encrypted"), "a plain read");
  if (headers[ENCRYPTION] !== "AES256") throw new ProbeFailure("ignored", "a read does not confirm AES256");
  expectRejected(await putWith({ [ENCRYPTION]: "ROT13" }), 400, "a write with an unknown encryption");
}

function checksumOf(algorithm: ChecksumAlgorithm, text: string): string {
  const hasher = createHasher(algorithm);
  hasher.update(Buffer.from(text));
  return hasher.digest().toString("base64");
}
