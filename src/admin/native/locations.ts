import * as v from "valibot";
import { ServiceError } from "../../base/errors.ts";
import { existingLocation } from "../../db/locations.ts";
import type { Location } from "../../s3/object.ts";
import type { ObjectStore } from "../../storage/store.ts";
import { fields } from "../input.ts";

export const LocationWish = fields({
  bucket: v.pipe(v.string(), v.description("A bucket of the upstream store")),
  prefix: v.optional(v.pipe(v.string(), v.description('Empty, or ends in "/"'))),
});

/** Looks at the place once, so that a misspelt name fails this call, and not every request that follows. */
export async function reachableLocation(
  store: ObjectStore,
  { bucket, prefix }: v.InferOutput<typeof LocationWish>,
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
