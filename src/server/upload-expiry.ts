import type { Services } from "../auth/services.ts";
import { describeError } from "../base/log.ts";

interface ExpiryLimits {
  /** The most batches that one run processes. The rest waits for the next run. */
  readonly batches: number;
  /** Stops the run after the current batch. */
  readonly signal?: AbortSignal | undefined;
}

/** Removes expired multipart uploads and logs the result. It never throws, since the next run tries again. */
export async function expireUploads(
  { store, uploadLifetime, now, log }: Pick<Services, "store" | "uploadLifetime" | "now" | "log">,
  { batches, signal }: ExpiryLimits,
): Promise<void> {
  const before = now() - uploadLifetime;
  let expired = 0;
  let finished = false;
  try {
    for (let batch = 0; batch < batches && !finished && !signal?.aborted; batch++) {
      const count = await store.expireUploads(before);
      expired += count;
      finished = count === 0;
    }
    if (expired > 0) log("uploads.expired", { expired, begun_before: new Date(before).toISOString(), finished });
  } catch (error) {
    log("uploads.not_expired", { expired, cause: describeError(error) });
  }
}
