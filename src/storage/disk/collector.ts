import { describeError, type Log } from "../../base/log.ts";
import type { Connection } from "./connection.ts";
import type { ContentFiles } from "./content-files.ts";
import { unavailable } from "./faults.ts";
import type { ProcessLock } from "./processes.ts";
import type { Reserve } from "./reserve.ts";

const SWEEP_INTERVAL_MS = 5000;

const HOLD_FOR_OTHERS = "INSERT INTO holds (file_id, process_id) SELECT :id, id FROM processes WHERE id <> :self";
const UNHELD_FILES = "SELECT id FROM loose_files WHERE NOT EXISTS (SELECT 1 FROM holds WHERE file_id = id)";
const FORGET_FILE = "DELETE FROM loose_files WHERE id = :id";

/**
 * The garbage collector for content files: it deletes the files that are no longer needed, and no others.
 *
 * Every file either belongs to an object or an upload, or is listed in `loose_files`, so crash recovery never has to
 * scan the folder. A loose file is kept while any process has a hold on it, which is a row in `holds`.
 *
 * A writer takes a hold before it creates its file. Readers write nothing to the index. Instead, whoever removes an
 * object gives every process a hold on its files, and each process drops its own holds once it sees that it is not
 * reading those files.
 */
export class Collector {
  readonly #index: Connection;
  readonly #group: GroupCommit;
  readonly #files: ContentFiles;
  readonly #reserve: Reserve;
  readonly #processLock: ProcessLock;
  readonly #log: Log;
  /** The files of each read and write in progress. */
  readonly #uses = new Set<readonly string[]>();
  readonly #timer = setInterval(() => this.recover(), SWEEP_INTERVAL_MS).unref();
  #lastSweep = Promise.resolve();
  #sweepIsQueued = false;
  #retiredCount = 0;
  #closed = false;

  constructor(index: Connection, files: ContentFiles, reserve: Reserve, processLock: ProcessLock, log: Log) {
    this.#index = index;
    this.#group = new GroupCommit(index);
    this.#files = files;
    this.#reserve = reserve;
    this.#processLock = processLock;
    this.#log = log;
  }

  /**
   * Keeps files until the returned function is called. A reader must not await anything between finding them in the
   * index and this call, or a sweep could drop the hold that protects them.
   */
  use(ids: readonly string[]): () => void {
    const use = [...ids];
    this.#uses.add(use);
    return () => {
      this.#uses.delete(use);
      this.#leaveIfDone();
    };
  }

  /** Lists a file as loose before it is created, so that it is cleaned up if this process dies. Call `use` first. */
  announce(id: string): Promise<void> {
    return this.#index.queueWrite(() => {
      this.#index.run("INSERT INTO loose_files (id) VALUES (:id)", { id });
      this.#hold(id);
    });
  }

  /**
   * Runs `work` in a write transaction. Resolves once that is durable and any files that it retired have been swept.
   */
  async commit<Result>(work: () => Result): Promise<Result> {
    const { result, retiredAny } = await this.#group.write(() => {
      const retiredBefore = this.#retiredCount;
      return { result: work(), retiredAny: this.#retiredCount > retiredBefore };
    });
    if (retiredAny) await this.sweep();
    return result;
  }

  /** A `commit` that only removes data. It must succeed on a full disk too, so it may use the reserved space. */
  commitRemoval<Result>(work: () => Result): Promise<Result> {
    return this.#reserve.useIfFull(() => this.commit(work));
  }

  /** Call inside the commit that gives an announced file to an object or an upload. */
  attach(id: string): void {
    if (!this.#dropHold(id)) throw unavailable("its lock file was removed, so it must be restarted");
    this.#index.run(FORGET_FILE, { id });
  }

  /** Marks files for deletion. Call inside the commit that removes them from their object or upload. */
  retire(ids: readonly string[]): void {
    if (ids.length === 0) return;
    this.#retiredCount += ids.length;
    const inUse = this.#filesInUse();
    for (const id of ids) {
      this.#index.run("INSERT INTO loose_files (id) VALUES (:id)", { id });
      this.#index.run(HOLD_FOR_OTHERS, { id, self: this.#processLock.id });
      if (inUse.has(id)) this.#hold(id);
    }
  }

  /**
   * Deletes the loose files that no process holds. Callers share a sweep that is queued but has not begun. A failure is
   * logged, and the next sweep tries again.
   */
  sweep(): Promise<void> {
    if (!this.#sweepIsQueued) {
      this.#sweepIsQueued = true;
      this.#lastSweep = this.#lastSweep.then(() => this.#sweepNow()).catch((error) => this.#logFailure(error));
    }
    return this.#lastSweep;
  }

  /** Drops the holds of processes that have ended, sweeps, and refills the reserved space. */
  async recover(): Promise<void> {
    await this.#reserve.useIfFull(() => this.#processLock.forgetEnded()).catch((error) => this.#logFailure(error));
    await this.sweep();
    try {
      this.#reserve.refill();
    } catch (error) {
      this.#logFailure(error);
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.recover();
    this.#closed = true;
    this.#leaveIfDone();
  }

  async #sweepNow(): Promise<void> {
    this.#sweepIsQueued = false;
    await this.#dropUnusedHolds();
    const ids = this.#index.all<{ id: string }>(UNHELD_FILES).map((file) => file.id);
    if (ids.length === 0) return;
    await this.#files.remove(ids);
    await this.#writeCleanUp(() => {
      for (const id of ids) this.#index.run(FORGET_FILE, { id });
    });
  }

  /**
   * Drops this process's holds on files that it is not using. This is safe because no read can begin on a loose file.
   */
  async #dropUnusedHolds(): Promise<void> {
    const self = this.#processLock.id;
    const held = this.#index.all<{ id: string }>("SELECT file_id AS id FROM holds WHERE process_id = :self", { self });
    const inUse = this.#filesInUse();
    const unused = held.filter(({ id }) => !inUse.has(id));
    if (unused.length === 0) return;
    await this.#writeCleanUp(() => {
      for (const { id } of unused) this.#dropHold(id);
    });
  }

  #writeCleanUp(work: () => void): Promise<void> {
    return this.#reserve.useIfFull(() => this.#index.queueWrite(work));
  }

  #hold(id: string): void {
    this.#index.run("INSERT INTO holds (file_id, process_id) VALUES (:id, :self)", { id, self: this.#processLock.id });
  }

  /** Returns whether this process had a hold on the file. */
  #dropHold(id: string): boolean {
    const self = this.#processLock.id;
    return this.#index.run("DELETE FROM holds WHERE file_id = :id AND process_id = :self", { id, self }).changes > 0;
  }

  #filesInUse(): Set<string> {
    return new Set([...this.#uses].flat());
  }

  /** A body that is still streaming when the store closes keeps its files. */
  #leaveIfDone(): void {
    if (this.#closed && this.#uses.size === 0) this.#processLock.leave();
  }

  #logFailure(error: unknown): void {
    this.#log("disk_sweep_failed", { error: describeError(error) });
  }
}

interface PendingWrite {
  /** Does the work, and returns a function that resolves or rejects the caller's promise. */
  readonly attempt: () => () => void;
  readonly reject: (error: unknown) => void;
}

/** Lets the writes that become ready in one turn of the event loop share one transaction, and so one fsync. */
export class GroupCommit {
  readonly #index: Connection;
  #waiting: PendingWrite[] = [];

  constructor(index: Connection) {
    this.#index = index;
  }

  /** Resolves once the changes are durable. If `work` throws, its own changes are undone and no others. */
  write<Result>(work: () => Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      const attempt = () => {
        try {
          const result = this.#index.savepoint(work);
          return () => resolve(result);
        } catch (error) {
          // After a fault such as a full disk, SQLite may have rolled back the whole group.
          if (!this.#index.inTransaction) throw error;
          return () => reject(error);
        }
      };
      if (this.#waiting.push({ attempt, reject }) === 1) setImmediate(() => this.#commit());
    });
  }

  /** A rejected write also waits for the commit, because its error may depend on an earlier write in the same group. */
  async #commit(): Promise<void> {
    const group = this.#waiting;
    this.#waiting = [];
    try {
      const answers = await this.#index.queueWrite(() => group.map(({ attempt }) => attempt()));
      for (const answer of answers) answer();
    } catch (error) {
      for (const { reject } of group) reject(error);
    }
  }
}
