import { ServiceError } from "../base/errors.ts";
import type { Location } from "../s3/object.ts";
import type { ObjectStore } from "./store.ts";

/** A location is never used again, so whatever was left in a deleted bucket would be out of everyone's reach. */
export async function checkEmpty(store: ObjectStore, location: Location): Promise<void> {
  const anyOne = { prefix: "", delimiter: "", limit: 1 };
  // Uploads come first, so that one that is completed between the two looks is seen as an object.
  const { uploads } = await store.listUploads(location, anyOne);
  if (uploads.length > 0) {
    throw new ServiceError("BucketNotEmpty", "The bucket has multipart uploads in progress. Abort them first.");
  }
  const { objects } = await store.list(location, anyOne);
  if (objects.length > 0) {
    throw new ServiceError("BucketNotEmpty", "The bucket is not empty. Delete its objects first.");
  }
}
