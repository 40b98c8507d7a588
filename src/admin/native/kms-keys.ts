import * as v from "valibot";
import { KMS_KEY_STATUSES, type KmsKey } from "../../db/kms-keys.ts";
import { KMS_KEY_ID, kmsKeyArn } from "../../s3/encryption.ts";
import { AccountId, fields, text } from "../input.ts";
import { route } from "../route.ts";
import { PAGE_PARAMETERS, page, pageOf } from "./paging.ts";

/** An ARN must name a region, and neither a policy nor a request is judged by it. */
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
    summary: "Create a named key for aws:kms",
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
    async run({ directory, body, audit }) {
      const key = await directory.kmsKeys.create(body);
      audit.kms_key_id = key.id;
      return showKmsKey(key);
    },
  }),
  route({
    name: "ListKmsKeys",
    summary: "List named keys, by id",
    method: "GET",
    path: "/v1/s3/kms-keys",
    needs: ["admin"],
    query: fields(PAGE_PARAMETERS),
    status: 200,
    answer: pageOf(KmsKeyAnswer),
    run: (call) =>
      page(call, { list: (range) => call.directory.kmsKeys.list(range), cursorOf: (key) => key.id, show: showKmsKey }),
  }),
  route({
    name: "GetKmsKey",
    summary: "Read a named key, without its bytes",
    method: "GET",
    path: "/v1/s3/kms-keys/:id",
    needs: ["admin"],
    status: 200,
    answer: KmsKeyAnswer,
    run: async ({ directory, param }) => showKmsKey(await directory.kmsKeys.get(param("id"))),
  }),
  route({
    name: "UpdateKmsKey",
    summary: "Disable a named key, which stops reads and writes under it, or enable it again",
    method: "PATCH",
    path: "/v1/s3/kms-keys/:id",
    needs: ["admin"],
    body: fields({ status: Status }),
    status: 200,
    answer: KmsKeyAnswer,
    async run({ directory: { kmsKeys }, param, body, audit }) {
      Object.assign(audit, { kms_key_id: param("id"), key_status: body.status });
      return showKmsKey(await kmsKeys.setStatus(await kmsKeys.get(param("id")), body.status));
    },
  }),
];
