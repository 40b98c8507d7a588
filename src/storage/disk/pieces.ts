// The pieces that an object's content is stored in, and the wrapping of their content keys.
import { ServiceError } from "../../base/errors.ts";
import { type KeyRing, unwrap, wrap } from "../../base/key-ring.ts";
import type { ByteRange } from "../../s3/values.ts";
import type { KmsKeys } from "../store.ts";
import type { Connection } from "./connection.ts";
import type { Disk } from "./disk.ts";
import { damaged } from "./faults.ts";

/** A range of an object's bytes that is encrypted under its own content key, and never changes. */
export interface Piece extends Placement, WrappedKey {
  /** The ciphertext, or `null` if that is in the file named `id`. */
  readonly inline: Buffer | null;
}

/** A piece before its key is wrapped. */
export interface NewPiece extends Placement, Pick<Piece, "inline"> {
  readonly contentKey: Buffer;
}

/** A content key as the index keeps it. */
export interface WrappedKey {
  /** `null` if the content key is wrapped under the KMS key of its object or upload. */
  readonly masterKeyId: string | null;
  readonly box: string;
}

/**
 * Wraps the content keys of one object or upload. It may hold a KMS key, so it must not be kept beyond one store call.
 */
export interface Wrapper {
  wrap(contentKey: Buffer, context: string): WrappedKey;
  unwrap(wrapped: WrappedKey, context: string): Buffer;
}

/** The facts about an object that the keys of its pieces are bound to. */
export interface Owner {
  readonly bucket: Buffer;
  readonly key: Buffer;
  /** Random. Appends and renames keep it, and an object that replaces this one has another. */
  readonly version: string;
  readonly objectSize: number;
}

/** Where a piece lies in its object. */
export interface Placement {
  readonly id: string;
  readonly start: number;
  readonly size: number;
}

/** Where a part lies in its upload. */
export interface PartPlacement {
  readonly id: string;
  readonly number: number;
  readonly size: number;
}

type StoredOwner = Owner & { readonly objectId: number };

/** The columns of a `Piece`, except for its ciphertext. */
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

/**
 * The pieces that overlap a range, in order. An empty range also gets one piece, because unwrapping its key
 * authenticates the object.
 */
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

/**
 * Wraps a piece's key again for a new context. Call inside a write that changes an object's name or size, for each
 * piece whose context changes.
 */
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

/** Fetches the KMS key every time, so that disabling a key takes effect on the very next call. */
export async function wrapperFor(
  { masterKeys }: Disk,
  kmsKeyId: string | null | undefined,
  kmsKeys: KmsKeys | undefined,
): Promise<Wrapper> {
  if (kmsKeyId === null || kmsKeyId === undefined) return masterWrapper(masterKeys);
  if (!kmsKeys) throw new ServiceError("AccessDenied", "This request may not use the object's aws:kms key.");
  const key = await kmsKeys(kmsKeyId);
  return {
    wrap: (contentKey, context) => ({ masterKeyId: null, box: wrap([key], contentKey, context).box }),
    unwrap: ({ box }, context) => unwrap([key], { keyId: key.id, box }, context),
  };
}

export function masterWrapper(ring: KeyRing): Wrapper {
  return {
    wrap(contentKey, context) {
      const { keyId, box } = wrap(ring, contentKey, context);
      return { masterKeyId: keyId, box };
    },
    unwrap({ masterKeyId, box }, context) {
      if (masterKeyId === null) throw damaged("a content key names no master key");
      return unwrap(ring, { keyId: masterKeyId, box }, context);
    },
  };
}

/**
 * The associated data for wrapping a content key. It binds the key to one position in one version of one object, and
 * says whether more pieces follow, so that editing the index can neither move a piece nor truncate the object. The
 * ciphertext is bound only to its key, so we can move a piece by wrapping that key again.
 */
export function pieceContext({ bucket, key, version, objectSize }: Owner, { id, start, size }: Placement): string {
  const ending = start + size === objectSize ? "last" : "more";
  return `piece:${id}:${start}:${size}:${ending}:${version}:${bucket.toString("hex")}:${key.toString("hex")}`;
}

/**
 * The associated data for a part's content key. It includes the bucket and key, because otherwise editing the index
 * could complete an upload into another bucket.
 */
export function partContext(
  { bucket, key, uploadId }: Pick<Owner, "bucket" | "key"> & { readonly uploadId: string },
  { id, number, size }: PartPlacement,
): string {
  return `part:${id}:${number}:${size}:${uploadId}:${bucket.toString("hex")}:${key.toString("hex")}`;
}
