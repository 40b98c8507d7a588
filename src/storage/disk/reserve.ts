import { appendFileSync, statfsSync, statSync, truncateSync } from "node:fs";
import { dirname } from "node:path";
import { randomBytes } from "../../base/crypto.ts";
import type { Connection } from "./connection.ts";
import { FILE_MODE } from "./content-files.ts";
import { diskIsFull, isFull, throwFault } from "./faults.ts";

/** Enough space to checkpoint a full write-ahead log of 4 MiB, and then to remove an object of 10,000 parts. */
const RESERVE_BYTES = 8 * 1024 ** 2;
/** The reserve is released in small steps, because whatever filled the disk may take any space that we do not use. */
const STEP_BYTES = 256 * 1024;
/** Refilling the reserve leaves this much space free, so that it does not itself fill the disk. */
const MARGIN_BYTES = 1024 ** 2;
/** With this many unused pages, the index can store small objects without growing. */
const SPARE_PAGES = 64;

/**
 * A file that reserves disk space for deletes. A delete has to write to the index before it frees anything, so without
 * the reserve it would fail on a full disk.
 */
export class Reserve {
  readonly #index: Connection;
  readonly #path: string;
  #isComplete = false;

  constructor(index: Connection, path: string) {
    this.#index = index;
    this.#path = path;
  }

  /** Grows the file to its full size, if the disk has room for that. */
  refill(): void {
    try {
      const missing = RESERVE_BYTES - this.#size();
      this.#isComplete = missing <= 0;
      if (this.#isComplete || this.#freeBytes() < missing + MARGIN_BYTES) return;
      // The bytes are random, because a compressing file system would reserve no space for zeros.
      appendFileSync(this.#path, randomBytes(missing), { mode: FILE_MODE });
      this.#isComplete = true;
    } catch (error) {
      if (!isFull(error)) throwFault(error);
    }
  }

  /**
   * Refuses new content while the reserve cannot be refilled, because the content would take the space that was
   * released for deletes.
   */
  requireRoom(place: "file" | "index"): void {
    if (!this.#isComplete) this.refill();
    if (this.#isComplete || (place === "index" && this.#index.unusedPages() >= SPARE_PAGES)) return;
    throw diskIsFull();
  }

  /** Runs a write that frees space. If the disk is full, it gets as much of the reserve as it needs. */
  async useIfFull<Result>(write: () => Promise<Result>): Promise<Result> {
    for (let isRetry = false; ; isRetry = true) {
      try {
        // Without this, the log would grow with each removal until the reserve was gone.
        if (isRetry) this.#index.checkpoint();
        return await write();
      } catch (error) {
        if (!isFull(error) || !this.#releaseStep()) throw error;
      }
    }
  }

  /** Shrinks the file by one step. Returns false if it was already empty. */
  #releaseStep(): boolean {
    this.#isComplete = false;
    try {
      const size = this.#size();
      if (size > 0) truncateSync(this.#path, Math.max(size - STEP_BYTES, 0));
      return size > 0;
    } catch (error) {
      throwFault(error);
    }
  }

  #size(): number {
    return statSync(this.#path, { throwIfNoEntry: false })?.size ?? 0;
  }

  /** Some file systems report no size at all. On those, only a write can tell whether there is room. */
  #freeBytes(): number {
    const { blocks, bavail, bsize } = statfsSync(dirname(this.#path));
    return blocks === 0 ? Number.POSITIVE_INFINITY : bavail * bsize;
  }
}
