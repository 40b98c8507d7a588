import { ServiceError } from "../base/errors.ts";
import type { Location } from "../s3/object.ts";
import type { ObjectStore } from "./store.ts";

const EVERYTHING = { prefix: "", delimiter: "" };

/** An abort can take two dozen calls to R2, and a Worker may be limited to 1,000. */
const MAX_ABORTS = 25;

/**
 * Throws `BucketNotEmpty` if the location has objects or uploads. A location is never reused, so anything left in a
 * deleted bucket would be unreachable. Uploads that began at or before `expiredUpTo` are aborted here, because clients
 * can no longer see or abort them.
 */
export async function checkEmpty(store: ObjectStore, location: Location, expiredUpTo = 0): Promise<void> {
  // Uploads are checked first, so that one that completes between the two checks is seen as an object.
  await checkNoUploads(store, location, expiredUpTo);
  const { objects } = await store.list(location, { ...EVERYTHING, limit: 1 });
  if (objects.length > 0) {
    throw new ServiceError("BucketNotEmpty", "The bucket is not empty. Delete its objects first.");
  }
}

async function checkNoUploads(store: ObjectStore, location: Location, expiredUpTo: number): Promise<void> {
  const { uploads, next } = await store.listUploads(location, { ...EVERYTHING, limit: MAX_ABORTS });
  if (uploads.some(({ createdAt }) => createdAt > expiredUpTo)) {
    throw new ServiceError("BucketNotEmpty", "The bucket has multipart uploads in progress. Abort them first.");
  }
  for (const upload of uploads) await store.abortUpload(location, upload).catch(unlessGone);
  if (next) {
    throw new ServiceError(
      "BucketNotEmpty",
      `${uploads.length} expired uploads were removed, and more remain. Try again.`,
    );
  }
}

/** The expiry job may have aborted the upload first. */
function unlessGone(error: unknown): void {
  if (!(error instanceof ServiceError && error.code === "NoSuchUpload")) throw error;
}
