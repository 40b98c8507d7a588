import type { ObjectPart } from "../../s3/object.ts";
import type { Connection } from "./connection.ts";
import { fromJsonColumn, toJsonColumn } from "./json-column.ts";

/** Positions count from 1 without gaps, so the last is the number of parts. Numbers are the client's, and may skip. */
export interface PartOrder {
  readonly position: number;
  readonly number: number;
}

type Row = Omit<ObjectPart, "checksum"> & { checksum: string | null };

const FIND_PARTS = "SELECT number, size, checksum FROM object_parts WHERE object_id = :objectId ORDER BY position";

const FIND_LAST_PART = `
  SELECT position, number FROM object_parts WHERE object_id = :objectId ORDER BY position DESC LIMIT 1`;

const INSERT_PART = `
  INSERT INTO object_parts (object_id, position, number, size, checksum)
  VALUES (:objectId, :position, :number, :size, :checksum)`;

export function findObjectParts(index: Connection, objectId: number): ObjectPart[] {
  return index.all<Row>(FIND_PARTS, { objectId }).map((row) => ({ ...row, checksum: fromJsonColumn(row.checksum) }));
}

export function findLastObjectPart(index: Connection, objectId: number): PartOrder | undefined {
  return index.get(FIND_LAST_PART, { objectId });
}

/** Call inside a write. */
export function insertObjectPart(index: Connection, objectId: number, part: ObjectPart & PartOrder): void {
  const { position, number, size, checksum } = part;
  index.run(INSERT_PART, { objectId, position, number, size, checksum: toJsonColumn(checksum) });
}
