import * as v from "valibot";
import { fields } from "../input.ts";
import { route } from "../route.ts";

const DEFAULT_BATCH = 200;
/** Keeps one call within a Worker's allowance of D1 statements. */
const LARGEST_BATCH = 1000;
const BATCH_RULE = `must be a whole number from 1 to ${LARGEST_BATCH}`;

const BatchSize = v.pipe(
  v.number(),
  v.integer(BATCH_RULE),
  v.minValue(1, BATCH_RULE),
  v.maxValue(LARGEST_BATCH, BATCH_RULE),
);

const MasterKeysAnswer = v.object({ current: v.string(), in_use: v.array(v.string()) });
export type MasterKeysAnswer = v.InferOutput<typeof MasterKeysAnswer>;

const ReencryptAnswer = v.object({ reencrypted: v.number(), remaining: v.number() });
export type ReencryptAnswer = v.InferOutput<typeof ReencryptAnswer>;

export const MASTER_KEY_ROUTES = [
  route({
    name: "GetMasterKeys",
    summary: "Name the master key for new data, and those that stored data depends on",
    method: "GET",
    path: "/v1/s3/master-keys",
    needs: ["admin"],
    status: 200,
    answer: MasterKeysAnswer,
    async run({ directory: { wrapped }, store }) {
      const inUse = new Set([...(await wrapped.masterKeyIds()), ...(store.masterKeyIds?.() ?? [])]);
      return { current: wrapped.currentMasterKeyId, in_use: [...inUse].sort() };
    },
  }),
  route({
    name: "Reencrypt",
    summary: "Move one batch of secret keys, named keys and content keys under the current master key",
    method: "POST",
    path: "/v1/s3/master-keys/reencrypt",
    needs: ["admin"],
    body: fields({ limit: v.optional(BatchSize, DEFAULT_BATCH) }),
    status: 200,
    answer: ReencryptAnswer,
    async run({ directory: { wrapped }, store, body: { limit }, audit }) {
      audit.master_key = wrapped.currentMasterKeyId;
      const keys = await wrapped.reencrypt(limit);
      const objects = (await store.rewrapKeys?.(limit - keys.reencrypted)) ?? { rewrapped: 0, remaining: 0 };
      const progress = {
        reencrypted: keys.reencrypted + objects.rewrapped,
        remaining: keys.remaining + objects.remaining,
      };
      Object.assign(audit, progress);
      return progress;
    },
  }),
];
