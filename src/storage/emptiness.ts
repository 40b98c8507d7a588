import { ServiceError } from "../base/errors.ts";
import type { Location } from "../s3/object.ts";
import type { ObjectStore } from "./store.ts";

/** A location is never used again, so objects that were left in a deleted bucket would be out of everyone's reach. */
export async function checkEmpty(store: ObjectStore, location: Location): Promise<void> {
  const { objects } = await store.list(location, { prefix: "", delimiter: "", limit: 1 });
  if (objects.length > 0)
    throw new ServiceError("BucketNotEmpty", "The bucket is not empty. Delete its objects first.");
}
