// The routes for KMS keys, and for rotating the master key.
import * as v from "valibot";
import { note } from "../../auth/audit.ts";
import { KMS_KEY_STATUSES, type KmsKey } from "../../db/kms-keys.ts";
import { KMS_KEY_ID, kmsKeyArn } from "../../s3/encryption.ts";
import { AccountId, fields, integer, text } from "../input.ts";
import { route } from "../route.ts";
import { PAGE_PARAMETERS, page, pageOf } from "./paging.ts";

/** An ARN needs a region, but policies and requests ignore the region in a KMS key's ARN. */
const ANY_REGION = "us-east-1";

const Status = v.picklist(KMS_KEY_STATUSES);

const KmsKeyAnswer = v.object({
  id: v.string(),
  arn: v.string(),
  account: v.string(),
  description: v.string(),
  status: Status,
  creation_time: v.string(),
});
export type KmsKeyAnswer = v.InferOutput<typeof KmsKeyAnswer>;

function showKmsKey({ id, account, description, status, createdAt }: KmsKey): KmsKeyAnswer {
  const arn = kmsKeyArn(ANY_REGION, account, id);
  return { id, arn, account, description, status, creation_time: new Date(createdAt).toISOString() };
}

export const KMS_KEY_ROUTES = [
  route({
    name: "CreateKmsKey",
    summary: "Create a KMS key for aws:kms",
    method: "POST",
    path: "/v1/s3/kms-keys",
    needs: ["admin"],
    body: fields({
      id: v.optional(v.pipe(v.string(), v.regex(KMS_KEY_ID, 'must be 1 to 64 letters, digits, "-" and "_"'))),
      account: v.optional(AccountId),
      description: v.optional(text(256)),
    }),
    status: 201,
    answer: KmsKeyAnswer,
    async run({ db, body, audit }) {
      const key = await db.kmsKeys.create(body);
      audit.kms_key_id = key.id;
      return showKmsKey(key);
    },
  }),
  route({
    name: "ListKmsKeys",
    summary: "List KMS keys, by id",
    method: "GET",
    path: "/v1/s3/kms-keys",
    needs: ["admin"],
    query: fields(PAGE_PARAMETERS),
    status: 200,
    answer: pageOf(KmsKeyAnswer),
    run: (call) =>
      page(call, { list: (range) => call.db.kmsKeys.list(range), cursorOf: (key) => key.id, show: showKmsKey }),
  }),
  route({
    name: "GetKmsKey",
    summary: "Read a KMS key, without its key material",
    method: "GET",
    path: "/v1/s3/kms-keys/:id",
    needs: ["admin"],
    status: 200,
    answer: KmsKeyAnswer,
    run: async ({ db, param }) => showKmsKey(await db.kmsKeys.get(param("id"))),
  }),
  route({
    name: "UpdateKmsKey",
    summary: "Disable a KMS key, which blocks reads and writes of its objects, or enable it again",
    method: "PATCH",
    path: "/v1/s3/kms-keys/:id",
    needs: ["admin"],
    body: fields({ status: Status }),
    status: 200,
    answer: KmsKeyAnswer,
    async run({ db: { kmsKeys }, param, body, audit }) {
      note(audit, { kms_key_id: param("id"), key_status: body.status });
      return showKmsKey(await kmsKeys.setStatus(await kmsKeys.get(param("id")), body.status));
    },
  }),
];

const DEFAULT_BATCH = 200;
/** Keeps one call within the number of D1 statements that a Worker may run per request. */
const LARGEST_BATCH = 1000;

const MasterKeysAnswer = v.object({ current: v.string(), in_use: v.array(v.string()) });
export type MasterKeysAnswer = v.InferOutput<typeof MasterKeysAnswer>;

const ReencryptAnswer = v.object({ reencrypted: v.number(), remaining: v.number() });
export type ReencryptAnswer = v.InferOutput<typeof ReencryptAnswer>;

export const MASTER_KEY_ROUTES = [
  route({
    name: "GetMasterKeys",
    summary: "Show the current master key, and the master keys that stored data depends on",
    method: "GET",
    path: "/v1/s3/master-keys",
    needs: ["admin"],
    status: 200,
    answer: MasterKeysAnswer,
    async run({ db: { wrapped }, store }) {
      const inUse = new Set([...(await wrapped.masterKeyIds()), ...(store.masterKeyIds?.() ?? [])]);
      return { current: wrapped.currentMasterKeyId, in_use: [...inUse].sort() };
    },
  }),
  route({
    name: "Reencrypt",
    summary: "Re-encrypt one batch of secret keys, KMS keys and content keys with the current master key",
    method: "POST",
    path: "/v1/s3/master-keys/reencrypt",
    needs: ["admin"],
    body: fields({ limit: v.optional(integer(1, LARGEST_BATCH), DEFAULT_BATCH) }),
    status: 200,
    answer: ReencryptAnswer,
    async run({ db: { wrapped }, store, body: { limit }, audit }) {
      audit.master_key = wrapped.currentMasterKeyId;
      const keys = await wrapped.reencrypt(limit);
      const objects = (await store.rewrapKeys?.(limit - keys.reencrypted)) ?? { rewrapped: 0, remaining: 0 };
      const progress = {
        reencrypted: keys.reencrypted + objects.rewrapped,
        remaining: keys.remaining + objects.remaining,
      };
      note(audit, progress);
      return progress;
    },
  }),
];
