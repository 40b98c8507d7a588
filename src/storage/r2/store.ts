import type { R2Bucket } from "@cloudflare/workers-types";
import type { ObjectStore } from "../store.ts";
import { download } from "./download.ts";
import { throwFault } from "./faults.ts";
import { list } from "./list.ts";
import { readInfo, readSummary, toR2Metadata } from "./metadata.ts";
import { Names } from "./names.ts";
import { upload } from "./upload.ts";

/** Keeps each object as one R2 object, so every write is as atomic and as durable as R2's own. See docs/r2-format.md. */
export function createR2Store(bucket: R2Bucket): ObjectStore {
  return {
    name: "R2",
    features: new Set(["encryption"]),

    async put(location, key, body, { headers }) {
      const names = new Names(location);
      // R2 wants the metadata before the first byte, so a checksum from a trailer is reported below but not kept.
      const metadata = toR2Metadata({ headers, checksum: body.checksum(), tail: names.tail(key) });
      const object = await upload(bucket, names.of(key), body, metadata);
      return { ...readSummary(key, object), headers, checksum: body.checksum() };
    },

    async get(location, key, range) {
      return download(bucket, new Names(location).of(key), key, range);
    },

    async head(location, key) {
      const object = await bucket.head(new Names(location).of(key)).catch(throwFault);
      return object ? readInfo(key, object) : undefined;
    },

    async delete(location, key) {
      await bucket.delete(new Names(location).of(key)).catch(throwFault);
    },

    async list(location, options) {
      return list(bucket, new Names(location), options);
    },
  };
}
