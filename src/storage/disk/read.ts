import { describeError } from "../../base/log.ts";
import type { Location, ObjectInfo } from "../../s3/object.ts";
import { type ByteRange, type RangeRequest, resolveRange } from "../../s3/range.ts";
import type { StoredObject } from "../store.ts";
import { readRange } from "./content-files.ts";
import type { Disk } from "./disk.ts";
import { damaged, throwFault } from "./faults.ts";
import { findInlineObject, findObject, findPieces, toObjectInfo } from "./objects.ts";
import { type ObjectName, objectName, type Piece, unwrapContentKey } from "./piece.ts";
import { openOnlySegment, openSegments } from "./segments.ts";

const NO_BYTES: ByteRange = { offset: 0, length: 0 };

/** All that a read takes from the index, so that no later write can change what it sees. */
interface ReadPlan {
  readonly name: ObjectName;
  readonly info: ObjectInfo;
  readonly range: ByteRange;
  readonly pieces: readonly Piece[];
}

export async function headObject({ index }: Disk, location: Location, key: string): Promise<ObjectInfo | undefined> {
  const row = findObject(index, objectName(location, key));
  return row && toObjectInfo(key, row);
}

export async function getObject(
  disk: Disk,
  location: Location,
  key: string,
  request: RangeRequest | undefined,
): Promise<StoredObject | undefined> {
  const name = objectName(location, key);
  const small = findInlineObject(disk.index, name);
  if (small) {
    const content = openOnlySegment(unwrapContentKey(disk.masterKeys, name, small), small.inline);
    return { info: toObjectInfo(key, small), body: slice(content, select(request, small.size)) };
  }

  const plan = disk.index.snapshot(() => planRead(disk, name, key, request));
  if (!plan) return undefined;
  return { info: plan.info, body: await toBody(readPieces(disk, plan), plan.range.length) };
}

function planRead({ index }: Disk, name: ObjectName, key: string, request?: RangeRequest): ReadPlan | undefined {
  const row = findObject(index, name);
  if (!row) return undefined;
  const range = select(request, row.objectSize);
  return { name, info: toObjectInfo(key, row), range, pieces: findPieces(index, row, range) };
}

/** Has one file open at a time, however many pieces there are. */
async function* readPieces(disk: Disk, { name, info, range, pieces }: ReadPlan): AsyncGenerator<Buffer, void> {
  const release = disk.collector.use(pieces.map((piece) => piece.id));
  try {
    const end = range.offset + range.length;
    let position = range.offset;
    for (const piece of pieces) {
      const pieceEnd = piece.start + piece.size;
      if (position < piece.start || position >= pieceEnd || pieceEnd > info.size) break;
      const length = Math.min(pieceEnd, end) - position;
      yield* readPiece(disk, name, piece, { offset: position - piece.start, length });
      position += length;
    }
    if (position !== end) throw damaged("its pieces do not add up to its size");
  } catch (error) {
    // Once the response has begun, the client sees only a cut connection.
    disk.log("disk_read_failed", { key: name.key.toString(), error: describeError(error) });
    throw error;
  } finally {
    release();
  }
}

async function* readPiece(disk: Disk, name: ObjectName, piece: Piece, range: ByteRange): AsyncGenerator<Buffer> {
  const contentKey = unwrapContentKey(disk.masterKeys, name, piece);
  if (piece.inline) {
    yield slice(openOnlySegment(contentKey, piece.inline), range);
    return;
  }
  const file = await disk.files.open(piece.id);
  try {
    yield* openSegments(contentKey, piece.size, range, (sealed) => readRange(file, sealed));
  } finally {
    await file.close().catch(throwFault);
  }
}

/**
 * Reads the first chunk at once. That claims the files before a sweep can run, and makes a missing file or a wrong key
 * a refusal rather than a cut response. From then on the stream stays one chunk ahead of its consumer.
 */
async function toBody(chunks: AsyncGenerator<Buffer, void>, length: number): Promise<StoredObject["body"]> {
  const first = (await chunks.next()).value ?? Buffer.alloc(0);
  if (first.length === length) {
    await chunks.return();
    return first;
  }
  return new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(first),
    async pull(controller) {
      const next = await chunks.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    async cancel() {
      await chunks.return();
    },
  });
}

function select(request: RangeRequest | undefined, size: number): ByteRange {
  return request ? (resolveRange(request, size) ?? NO_BYTES) : { offset: 0, length: size };
}

function slice(bytes: Buffer, { offset, length }: ByteRange): Buffer {
  return bytes.subarray(offset, offset + length);
}
