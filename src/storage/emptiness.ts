import { ServiceError } from "../base/errors.ts";
import type { Location } from "../s3/object.ts";
import type { ObjectStore } from "./store.ts";

const EVERYTHING = { prefix: "", delimiter: "" };

/** An abort can take two dozen calls to R2, and a Worker may have as few as 1,000. */
const MAX_ABORTS = 25;

/**
 * A location is never used again, so whatever was left in a deleted bucket would be out of everyone's reach. Uploads
 * that began at `expiredUpTo` or before are aborted here, since no client can see or abort them any more.
 */
export async function checkEmpty(store: ObjectStore, location: Location, expiredUpTo = 0): Promise<void> {
  // Uploads come first, so that one that is completed between the two looks is seen as an object.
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

/** The sweep may have come first. */
function unlessGone(error: unknown): void {
  if (!(error instanceof ServiceError && error.code === "NoSuchUpload")) throw error;
}
