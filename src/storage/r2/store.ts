import type { R2Bucket } from "@cloudflare/workers-types";
import { unsupported } from "../features.ts";
import type { ObjectStore } from "../store.ts";
import { download } from "./download.ts";
import { throwFault } from "./faults.ts";
import { list } from "./list.ts";
import { readInfo } from "./metadata.ts";
import { Names } from "./names.ts";
import { hasConditions, put } from "./put.ts";
import { Staging } from "./staging.ts";
import { createUploadStore } from "./uploads.ts";

/** Keeps each object as one R2 object, so every write is as atomic and as durable as R2's own. See docs/r2-format.md. */
export function createR2Store(bucket: R2Bucket, now = () => Date.now()): ObjectStore {
  const staging = new Staging(bucket, now);
  return {
    name: "R2",
    features: new Set(["encryption", "putIfAbsent", "putIfMatch"]),
    ...createUploadStore(bucket, staging, now),

    async put(location, key, body, options) {
      return put({ bucket, staging }, location, key, body, options);
    },

    async get(location, key, range) {
      return download(bucket, new Names(location).of(key), key, range);
    },

    async head(location, key) {
      const object = await bucket.head(new Names(location).of(key)).catch(throwFault);
      return object ? readInfo(key, object) : undefined;
    },

    async delete(location, key, conditions) {
      if (hasConditions(conditions)) throw unsupported("R2", "conditionalDelete");
      await bucket.delete(new Names(location).of(key)).catch(throwFault);
    },

    // A Worker may make only so many subrequests.
    async deleteAll(location, keys) {
      const names = new Names(location);
      if (keys.length > 0) await bucket.delete(keys.map((key) => names.of(key))).catch(throwFault);
    },

    async list(location, options) {
      return list(bucket, new Names(location), options);
    },

    append: () => Promise.reject(unsupported("R2", "append")),
    rename: () => Promise.reject(unsupported("R2", "rename")),
    parts: () => Promise.reject(unsupported("R2", "parts")),
  };
}
