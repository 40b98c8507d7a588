import * as v from "valibot";
import { ServiceError } from "../../base/errors.ts";
import type { Bucket } from "../../directory/buckets.ts";
import { checkEmpty } from "../../storage/emptiness.ts";
import { fields } from "../input.ts";
import { type Call, route } from "../route.ts";
import { PAGE_PARAMETERS, page, pageOf } from "./paging.ts";

const BucketAnswer = v.object({
  id: v.string(),
  name: v.string(),
  owner: v.string(),
  account: v.string(),
  location: v.object({ bucket: v.string(), prefix: v.string() }),
  creation_time: v.string(),
});
export type BucketAnswer = v.InferOutput<typeof BucketAnswer>;

function showBucket({ id, name, owner, account, location, createdAt }: Bucket): BucketAnswer {
  return { id, name, owner: owner.name, account, location, creation_time: new Date(createdAt).toISOString() };
}

export function bucketInPath({ directory, param, audit }: Call): Promise<Bucket> {
  audit.bucket = param("name");
  return directory.buckets.get(param("name"));
}

export const BUCKET_ROUTES = [
  route({
    name: "CreateBucket",
    summary: "Create a bucket, with a fresh storage location",
    method: "POST",
    path: "/v1/s3/buckets",
    needs: ["admin"],
    body: fields({
      name: v.string(),
      owner: v.string(),
      location: v.optional(fields({ bucket: v.string(), prefix: v.optional(v.string()) })),
    }),
    status: 201,
    answer: BucketAnswer,
    async run({ directory, store, body, audit }) {
      Object.assign(audit, { bucket: body.name, target_user: body.owner });
      if (body.location) {
        const message = `The ${store.name} store has no buckets of its own to point at. Leave "location" out.`;
        throw new ServiceError("NotImplemented", message);
      }
      return showBucket(await directory.buckets.create(body.name, await directory.users.get(body.owner)));
    },
  }),
  route({
    name: "ListBuckets",
    summary: "List buckets, by name",
    method: "GET",
    path: "/v1/s3/buckets",
    needs: ["admin"],
    query: fields(PAGE_PARAMETERS),
    status: 200,
    answer: pageOf(BucketAnswer),
    run: (call) =>
      page(call, {
        list: (range) => call.directory.buckets.list(range),
        cursorOf: (bucket) => bucket.name,
        show: showBucket,
      }),
  }),
  route({
    name: "GetBucket",
    summary: "Read a bucket",
    method: "GET",
    path: "/v1/s3/buckets/:name",
    needs: ["admin"],
    status: 200,
    answer: BucketAnswer,
    run: async (call) => showBucket(await bucketInPath(call)),
  }),
  route({
    name: "UpdateBucket",
    summary: "Give a bucket to another user of its account",
    method: "PATCH",
    path: "/v1/s3/buckets/:name",
    needs: ["admin"],
    body: fields({ owner: v.string() }),
    status: 200,
    answer: BucketAnswer,
    async run(call) {
      const { directory, body, audit } = call;
      audit.target_user = body.owner;
      return showBucket(
        await directory.buckets.setOwner(await bucketInPath(call), await directory.users.get(body.owner)),
      );
    },
  }),
  route({
    name: "DeleteBucket",
    summary: "Delete an empty bucket, and end its sessions",
    method: "DELETE",
    path: "/v1/s3/buckets/:name",
    needs: ["admin"],
    status: 204,
    async run(call) {
      const bucket = await bucketInPath(call);
      await checkEmpty(call.store, bucket.location);
      await call.directory.buckets.delete(bucket);
    },
  }),
];
