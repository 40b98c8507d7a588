import type { Location, Part, Upload, VerifiedBody } from "../../s3/object.ts";
import type { KmsKeys } from "../store.ts";
import type { Connection } from "./connection.ts";
import type { Disk } from "./disk.ts";
import { takeIn } from "./intake.ts";
import { fromJsonColumn, toJsonColumn } from "./json-column.ts";
import { requireUpload } from "./uploads.ts";
import { type PartPlacement, partContext, type WrappedKey, wrapperFor } from "./wrapping.ts";

export interface PartRow extends PartPlacement, WrappedKey {
  readonly etag: string;
  readonly modifiedAt: number;
  readonly checksum: string | null;
}

interface Page {
  readonly after: number;
  readonly limit: number;
}

/** To SQLite, a negative limit is none. */
const EVERY_PART: Page = { after: 0, limit: -1 };

/** Fills a `PartPlacement` and a `WrappedKey`. */
export const PART_KEY_COLUMNS = "upload_parts.id, number, size, master_key_id AS masterKeyId, wrapped_key AS box";

const FIND_PARTS = `
  SELECT ${PART_KEY_COLUMNS}, etag, modified_at AS modifiedAt, checksum FROM upload_parts
  WHERE upload_id = :uploadId AND number > :after ORDER BY number LIMIT :limit`;

const FIND_FILE = "SELECT id FROM upload_parts WHERE upload_id = :uploadId AND number = :number";

const KEEP_PART = `
  INSERT OR REPLACE INTO upload_parts
    (upload_id, number, size, etag, modified_at, checksum, id, master_key_id, wrapped_key)
  VALUES (:uploadId, :number, :size, :etag, :modifiedAt, :checksum, :id, :masterKeyId, :box)`;

export async function putPart(
  disk: Disk,
  location: Location,
  upload: Upload,
  number: number,
  body: VerifiedBody,
  kmsKeys?: KmsKeys,
): Promise<Part> {
  const { index, collector } = disk;
  const wrapper = await wrapperFor(disk, requireUpload(index, location, upload).kmsKeyId, kmsKeys);

  // Only an object's last piece may be in the index, and any part may end up before another.
  return takeIn(disk, { body, needsFile: true }, ({ size, etag, checksum, piece }) => {
    const row = requireUpload(index, location, upload);
    const { uploadId } = row;
    const earlier = index.get<{ id: string }>(FIND_FILE, { uploadId, number });
    if (earlier) collector.retire([earlier.id]);

    const part = { number, size, etag, modifiedAt: disk.now(), checksum };
    const wrapped = wrapper.wrap(piece.contentKey, partContext(row, { id: piece.id, number, size }));
    index.run(KEEP_PART, { ...part, ...wrapped, uploadId, id: piece.id, checksum: toJsonColumn(checksum) });
    return part;
  });
}

export async function listParts({ index }: Disk, location: Location, upload: Upload, page: Page): Promise<Part[]> {
  const rows = index.snapshot(() => findParts(index, requireUpload(index, location, upload).uploadId, page));
  return rows.map(({ number, size, etag, modifiedAt, checksum }) => ({
    number,
    size,
    etag,
    modifiedAt,
    checksum: fromJsonColumn(checksum),
  }));
}

export function findParts(index: Connection, uploadId: string, { after, limit } = EVERY_PART): PartRow[] {
  return index.all(FIND_PARTS, { uploadId, after, limit });
}
