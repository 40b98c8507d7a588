import { randomBytes } from "../../base/crypto.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Location, ObjectInfo, Part, Upload } from "../../s3/object.ts";
import type { Completion } from "../upload-store.ts";
import { randomId } from "./content-files.ts";
import type { Disk } from "./disk.ts";
import { insertObjectPart } from "./object-parts.ts";
import { judgeConditions, objectName, replaceObject } from "./objects.ts";
import type { NewPiece } from "./pieces.ts";
import { CONTENT_KEY_BYTES, sealOnlySegment } from "./segments.ts";
import { findParts, type PartRow } from "./upload-parts.ts";
import { removeUpload, requireUpload, toUpload, type UploadRow } from "./uploads.ts";
import { partContext, type Wrapper, wrapperFor } from "./wrapping.ts";

/** Changes only the index: each part's file becomes a piece when its key is wrapped for its place in the object. */
export async function completeUpload(
  disk: Disk,
  location: Location,
  upload: Upload,
  { parts, etag, checksum, conditions, kmsKeys }: Completion,
): Promise<ObjectInfo> {
  const { index } = disk;
  const name = objectName(location, upload.key);
  const wrapper = await wrapperFor(disk, requireUpload(index, location, upload).kmsKeyId, kmsKeys);

  return disk.collector.commit(() => {
    const row = requireUpload(index, location, upload);
    const named = matchParts(parts, findParts(index, row.uploadId));
    judgeConditions(index, name, conditions);

    const pieces = toPieces(row, named, wrapper);
    const size = pieces.reduce((sum, piece) => sum + piece.size, 0);
    const { key, headers, kmsKeyId } = toUpload(upload.key, row);
    const info = { key, size, etag, modifiedAt: disk.now(), headers, checksum, kmsKeyId, uploadId: row.uploadId };
    const objectId = replaceObject(disk, name, info, wrapper, pieces);
    for (const [at, part] of parts.entries()) insertObjectPart(index, objectId, { ...part, position: at + 1 });
    removeUpload(disk, row.uploadId, new Set(pieces.map((piece) => piece.id)));
    return info;
  });
}

function matchParts(wanted: readonly Part[], stored: readonly PartRow[]): PartRow[] {
  const unused = new Map(stored.map((part) => [part.number, part]));
  return wanted.map(({ number, etag, size }) => {
    const part = unused.get(number);
    if (part?.etag !== etag || part.size !== size) {
      throw new ServiceError("InvalidPart", `Part ${number} is missing, or was sent again with other content.`);
    }
    unused.delete(number);
    return part;
  });
}

/** An empty part gets no piece, since it would start where the next one does. */
function toPieces(upload: UploadRow, parts: readonly PartRow[], wrapper: Wrapper): NewPiece[] {
  const pieces: NewPiece[] = [];
  let start = 0;
  for (const part of parts) {
    const { id, size } = part;
    const contentKey = wrapper.unwrap(part, partContext(upload, part));
    if (size > 0) pieces.push({ id, start, size, contentKey, inline: null });
    start += size;
  }
  return pieces.length > 0 ? pieces : [emptyPiece()];
}

function emptyPiece(): NewPiece {
  const contentKey = randomBytes(CONTENT_KEY_BYTES);
  return { id: randomId(), start: 0, size: 0, contentKey, inline: sealOnlySegment(contentKey, Buffer.alloc(0)) };
}
