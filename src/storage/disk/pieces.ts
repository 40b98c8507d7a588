import type { ByteRange } from "../../s3/range.ts";
import type { Connection } from "./connection.ts";
import { damaged } from "./faults.ts";
import { type Owner, type Placement, pieceContext, type WrappedKey, type Wrapper } from "./wrapping.ts";

/** A run of an object's bytes that is encrypted under a key of its own, and never changes. */
export interface Piece extends Placement, WrappedKey {
  /** The ciphertext, or `null` if that is in the file named `id`. */
  readonly inline: Buffer | null;
}

/** A piece before its key is wrapped. */
export interface NewPiece extends Placement, Pick<Piece, "inline"> {
  readonly contentKey: Buffer;
}

type StoredOwner = Owner & { readonly objectId: number };

/** Fills a `Piece`, but for its ciphertext. */
export const PIECE_COLUMNS = "pieces.id, start, pieces.size, master_key_id AS masterKeyId, wrapped_key AS box";

const PIECES_OF_OBJECT = `SELECT ${PIECE_COLUMNS}, inline FROM pieces WHERE object_id = :objectId`;

const FIND_PIECES = `${PIECES_OF_OBJECT}
    AND start >= (SELECT max(start) FROM pieces WHERE object_id = :objectId AND start <= :offset)
    AND start < :offset + max(:length, 1)
  ORDER BY start`;

const FIND_LAST_PIECE = `${PIECES_OF_OBJECT} ORDER BY start DESC LIMIT 1`;

const INSERT_PIECE = `
  INSERT INTO pieces (object_id, start, size, id, master_key_id, wrapped_key, inline)
  VALUES (:objectId, :start, :size, :id, :masterKeyId, :box, :inline)`;

const REPLACE_KEY = `
  UPDATE pieces SET master_key_id = :masterKeyId, wrapped_key = :box WHERE object_id = :objectId AND start = :start`;

/** The pieces that a range touches, in order. An empty range gets one too, whose key vouches for the object. */
export function findPieces(index: Connection, objectId: number, range: ByteRange): Piece[] {
  return index.all(FIND_PIECES, { objectId, ...range });
}

export function findLastPiece(index: Connection, { objectId, objectSize }: StoredOwner): Piece {
  const piece = index.get<Piece>(FIND_LAST_PIECE, { objectId });
  if (!piece || piece.start + piece.size !== objectSize) throw damaged("its pieces do not add up to its size");
  return piece;
}

/** Call inside a write. */
export function insertPiece(index: Connection, wrapper: Wrapper, object: StoredOwner, piece: NewPiece): void {
  const { id, start, size, inline } = piece;
  const wrapped = wrapper.wrap(piece.contentKey, pieceContext(object, piece));
  index.run(INSERT_PIECE, { objectId: object.objectId, start, size, id, ...wrapped, inline });
}

/** Call inside a write that changes an object's name or size, for the pieces whose context that changes. */
export function rebindPiece(
  index: Connection,
  wrapper: Wrapper,
  piece: Piece,
  before: Owner,
  after: StoredOwner,
): void {
  const contentKey = wrapper.unwrap(piece, pieceContext(before, piece));
  const wrapped = wrapper.wrap(contentKey, pieceContext(after, piece));
  index.run(REPLACE_KEY, { ...wrapped, objectId: after.objectId, start: piece.start });
}

/** Call inside a write, for a piece that has no file. */
export function removeInlinePiece(index: Connection, objectId: number, { start }: Placement): void {
  index.run("DELETE FROM pieces WHERE object_id = :objectId AND start = :start", { objectId, start });
}
