import { LRUCache } from "lru-cache";
import { oncePerTurn } from "../../db/sqlite-turns.ts";
import type { ObjectInfo } from "../../s3/object.ts";
import type { Connection } from "./connection.ts";
import type { ObjectName } from "./objects.ts";

const MAX_BYTES = 16 * 1024 ** 2;
/** Roughly what an entry takes beside its text and content. */
const ENTRY_BYTES = 768;

export interface SmallObject {
  readonly info: ObjectInfo;
  readonly content: Buffer;
}

/**
 * Small objects that were read lately, decrypted. Nothing here is ever stale: before a hit is used, SQLite is asked
 * whether another process has committed, and everything is dropped if so. This process forgets each object that it
 * changes.
 */
export class RecentObjects {
  readonly #index: Connection;
  readonly #objects = new LRUCache<string, SmallObject>({ maxSize: MAX_BYTES, sizeCalculation: weigh });
  #dataVersion: number | undefined;
  readonly #catchUp = oncePerTurn(() => {
    const dataVersion = this.#index.dataVersion();
    if (dataVersion !== this.#dataVersion) this.#objects.clear();
    this.#dataVersion = dataVersion;
  });

  constructor(index: Connection) {
    this.#index = index;
    this.#dataVersion = index.dataVersion();
  }

  async find(name: ObjectName): Promise<SmallObject | undefined> {
    const id = idOf(name);
    if (!this.#objects.has(id)) return undefined;
    await this.#catchUp();
    return this.#objects.get(id);
  }

  /** Nothing may be awaited between reading the object from the index and this call, or a change could be missed. */
  keep(name: ObjectName, object: SmallObject): void {
    this.#objects.set(idOf(name), object);
  }

  /** Call inside every commit that changes or removes the object of this name. */
  forget(name: ObjectName): void {
    this.#objects.delete(idOf(name));
  }
}

/** UTF-8 never holds the byte 0xff. */
function idOf({ bucket, key }: ObjectName): string {
  return `${bucket.toString("latin1")}\xff${key.toString("latin1")}`;
}

function weigh({ info, content }: SmallObject, id: string): number {
  const characters = id.length + info.key.length + JSON.stringify(info.headers).length;
  return ENTRY_BYTES + 2 * characters + content.length;
}
