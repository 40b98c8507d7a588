import type { R2Bucket, R2ListOptions, R2Object } from "@cloudflare/workers-types";
import { timeOfId } from "../record-ids.ts";
import { throwFault } from "./faults.ts";

/** The most names that R2 lists or deletes in one call. */
export const MAX_BATCH = 1000;

/** The binding takes `include`, although its types leave it out. */
export type BatchRequest = R2ListOptions & { include?: ("customMetadata" | "httpMetadata")[] };

/** Every object that a request selects, in the order of their names, in as many batches as the caller reads. */
export async function* batches(bucket: R2Bucket, request: BatchRequest): AsyncGenerator<R2Object[]> {
  let cursor: string | undefined;
  do {
    const batch = await bucket.list({ limit: MAX_BATCH, ...request, cursor }).catch(throwFault);
    if (batch.objects.length > 0) yield batch.objects;
    cursor = batch.truncated ? batch.cursor : undefined;
  } while (cursor !== undefined);
}

/** The oldest ids in a folder whose names are ids, as far as they were made before the given time. */
export async function idsBefore(bucket: R2Bucket, folder: string, before: number, limit: number): Promise<string[]> {
  for await (const objects of batches(bucket, { prefix: folder, limit })) {
    return objects.map(({ key }) => key.slice(folder.length)).filter((id) => timeOfId(id) < before);
  }
  return [];
}
