import type { ObjectInfo } from "../../s3/object.ts";
import type { ByteRange } from "../../s3/range.ts";
import type { Connection } from "./connection.ts";
import type { ObjectName, Piece } from "./piece.ts";

export interface ObjectRow {
  readonly objectId: number;
  readonly objectSize: number;
  readonly etag: string;
  readonly modifiedAt: number;
  readonly headers: string;
  readonly checksum: string | null;
}

const OBJECT_COLUMNS = `
  objects.id AS objectId, objects.size AS objectSize, etag, modified_at AS modifiedAt, headers, checksum`;

/** Fills a `Piece`, but for its ciphertext. */
export const PIECE_COLUMNS = "pieces.id, start, pieces.size, master_key_id AS keyId, wrapped_key AS box";

const FIND_OBJECT = `SELECT ${OBJECT_COLUMNS} FROM objects WHERE bucket = :bucket AND key = :key`;

const FIND_INLINE_OBJECT = `
  SELECT ${OBJECT_COLUMNS}, ${PIECE_COLUMNS}, inline
  FROM objects JOIN pieces ON object_id = objects.id AND start = 0
  WHERE bucket = :bucket AND key = :key AND pieces.size = objects.size AND inline IS NOT NULL`;

const FIND_PIECES = `
  SELECT ${PIECE_COLUMNS}, inline FROM pieces
  WHERE object_id = :objectId
    AND start >= (SELECT max(start) FROM pieces WHERE object_id = :objectId AND start <= :offset)
    AND start < :offset + :length
  ORDER BY start`;

const FIND_FILES = `
  SELECT pieces.id FROM objects JOIN pieces ON object_id = objects.id
  WHERE bucket = :bucket AND key = :key AND inline IS NULL`;

const INSERT_OBJECT = `
  INSERT INTO objects (bucket, key, size, etag, modified_at, headers, checksum)
  VALUES (:bucket, :key, :size, :etag, :modifiedAt, :headers, :checksum)`;

const INSERT_PIECE = `
  INSERT INTO pieces (object_id, start, size, id, master_key_id, wrapped_key, inline)
  VALUES (:objectId, :start, :size, :id, :keyId, :box, :inline)`;

export function findObject(index: Connection, name: ObjectName): ObjectRow | undefined {
  return index.get(FIND_OBJECT, { ...name });
}

/** Finds an object together with its content, if all of that is in the index. */
export function findInlineObject(
  index: Connection,
  name: ObjectName,
): (ObjectRow & Piece & { inline: Buffer }) | undefined {
  return index.get(FIND_INLINE_OBJECT, { ...name });
}

/** The pieces that a range touches, in order. */
export function findPieces(index: Connection, { objectId }: ObjectRow, range: ByteRange): Piece[] {
  return index.all(FIND_PIECES, { objectId, ...range });
}

/** Call inside a write. */
export function insertObject(index: Connection, name: ObjectName, info: ObjectInfo, piece: Piece): void {
  const { lastInsertRowid } = index.run(INSERT_OBJECT, {
    ...name,
    size: info.size,
    etag: info.etag,
    modifiedAt: info.modifiedAt,
    headers: JSON.stringify(info.headers),
    checksum: info.checksum ? JSON.stringify(info.checksum) : null,
  });
  index.run(INSERT_PIECE, { objectId: Number(lastInsertRowid), ...piece });
}

/** Call inside a write. Gives the files that the object leaves behind. */
export function removeObject(index: Connection, name: ObjectName): string[] {
  const files = index.all<{ id: string }>(FIND_FILES, { ...name });
  index.run("DELETE FROM objects WHERE bucket = :bucket AND key = :key", { ...name });
  return files.map((file) => file.id);
}

export function toObjectInfo(key: string, row: ObjectRow): ObjectInfo {
  return {
    key,
    size: row.objectSize,
    etag: row.etag,
    modifiedAt: row.modifiedAt,
    headers: JSON.parse(row.headers),
    checksum: row.checksum === null ? undefined : JSON.parse(row.checksum),
  };
}
