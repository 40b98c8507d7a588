import * as v from "valibot";
import { note } from "../../auth/audit.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Bucket } from "../../db/buckets.ts";
import { existingLocation, isExistingData } from "../../db/locations.ts";
import { ACLS, parseAcl } from "../../s3/acl.ts";
import type { Location } from "../../s3/object.ts";
import { checkEmpty } from "../../storage/emptiness.ts";
import type { ObjectStore } from "../../storage/store.ts";
import { fields } from "../input.ts";
import { type Call, route } from "../route.ts";
import { PAGE_PARAMETERS, page, pageOf } from "./paging.ts";

const LocationBody = fields({
  bucket: v.pipe(v.string(), v.description("A bucket of the upstream store")),
  prefix: v.optional(v.pipe(v.string(), v.description('Empty, or ends in "/"'))),
});

const BucketAnswer = v.object({
  id: v.string(),
  name: v.string(),
  owner: v.string(),
  account: v.string(),
  acl: v.picklist(ACLS),
  location: v.object({ bucket: v.string(), prefix: v.string() }),
  creation_time: v.string(),
});
export type BucketAnswer = v.InferOutput<typeof BucketAnswer>;

/** Any string passes here. `parseAcl` validates it, because its error explains why public-read-write is refused. */
const AclName = v.optional(v.pipe(v.string(), v.description("private, or public-read for anonymous reads")));

export const BUCKET_ROUTES = [
  route({
    name: "CreateBucket",
    summary: "Create a bucket, with a fresh storage location or on existing data in the upstream",
    method: "POST",
    path: "/v1/s3/buckets",
    needs: ["admin"],
    body: fields({
      name: v.string(),
      owner: v.string(),
      acl: AclName,
      location: v.optional(LocationBody),
    }),
    status: 201,
    answer: BucketAnswer,
    async run({ db, store, body, audit }) {
      note(audit, { bucket: body.name, target_user: body.owner, acl: body.acl });
      const acl = parseAcl(body.acl ?? "private");
      const location = body.location && (await reachableLocation(store, body.location));
      note(audit, { location_bucket: location?.bucket, location_prefix: location?.prefix });
      const owner = await db.users.get(body.owner);
      return showBucket(await db.buckets.create(body.name, owner, acl, location));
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
        list: (range) => call.db.buckets.list(range),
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
    summary: "Give a bucket to another user of its account, or set its ACL",
    method: "PATCH",
    path: "/v1/s3/buckets/:name",
    needs: ["admin"],
    body: fields({ owner: v.optional(v.string()), acl: AclName }),
    status: 200,
    answer: BucketAnswer,
    async run(call) {
      const { db, body, audit } = call;
      note(audit, { target_user: body.owner, acl: body.acl });
      if (body.owner === undefined && body.acl === undefined) {
        throw new ServiceError("InvalidArgument", 'The body needs "owner" or "acl".');
      }
      const acl = body.acl === undefined ? undefined : parseAcl(body.acl);
      let bucket = await bucketInPath(call);
      if (body.owner !== undefined) bucket = await db.buckets.setOwner(bucket, await db.users.get(body.owner));
      if (acl) await db.buckets.setAcl(bucket, acl);
      return showBucket({ ...bucket, acl: acl ?? bucket.acl });
    },
  }),
  route({
    name: "DeleteBucket",
    summary: "Delete a bucket, and end its sessions. It must be empty, unless it is on existing data, which is kept",
    method: "DELETE",
    path: "/v1/s3/buckets/:name",
    needs: ["admin"],
    status: 204,
    async run(call) {
      const bucket = await bucketInPath(call);
      // A bucket on existing data need not be empty. The operator can still reach the objects in the upstream, and must
      // not be told to delete them first.
      const check = isExistingData(bucket.location)
        ? undefined
        : () => checkEmpty(call.store, bucket.location, call.now() - call.uploadLifetime);
      await call.db.buckets.delete(bucket, check);
    },
  }),
];

/** Lists the location once, so that a misspelt name fails this call instead of every later request to the bucket. */
async function reachableLocation(
  store: ObjectStore,
  { bucket, prefix }: v.InferOutput<typeof LocationBody>,
): Promise<Location> {
  if (store.name !== "upstream") {
    const message = `The ${store.name} store has no existing buckets to attach. Start the server with the BUCKETPASS_UPSTREAM_ settings, or create a bucket with no "location".`;
    throw new ServiceError("NotImplemented", message);
  }
  const location = existingLocation(bucket, prefix);
  await store.list(location, { prefix: "", delimiter: "/", limit: 1 }).catch((cause) => {
    const advice = "Check that its bucket exists, and that the upstream's key may read it. The log has the cause.";
    throw new ServiceError("ServiceUnavailable", `The location cannot be listed. ${advice}`, { cause });
  });
  return location;
}

function showBucket({ id, name, owner, account, acl, location, createdAt }: Bucket): BucketAnswer {
  return { id, name, owner: owner.name, account, acl, location, creation_time: new Date(createdAt).toISOString() };
}

export function bucketInPath({ db, param, audit }: Call): Promise<Bucket> {
  audit.bucket = param("name");
  return db.buckets.get(param("name"));
}
