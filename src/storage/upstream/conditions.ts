import { ServiceError } from "../../base/errors.ts";
import { checkWriteConditions, type WriteConditions } from "../../s3/conditions.ts";
import { unsupported } from "../store.ts";
import { hasCode, refusalOf } from "./answers.ts";
import type { UpstreamClient } from "./client.ts";
import type { Address } from "./names.ts";
import { head } from "./objects.ts";
import type { HeaderValues } from "./transport.ts";

type Write = "put" | "delete" | "complete";

interface ConditionalWrite {
  readonly kind: Write;
  readonly address: Address;
  readonly conditions: WriteConditions | undefined;
}

/**
 * Runs a conditional write. Stores agree on only two conditions: a single ETag in If-Match, and "*" in If-None-Match.
 * So we evaluate the client's conditions against the current object, and pass `write` a header that holds only while
 * that object is unchanged.
 */
export async function writeIf<Result>(
  client: UpstreamClient,
  { kind, address, conditions = {} }: ConditionalWrite,
  write: (guard: HeaderValues) => Promise<Result>,
): Promise<Result> {
  if (!isAnySet(conditions)) return write({});
  checkSupported(client, kind, conditions);

  async function evaluateConditions() {
    const present = await head(client, address, address.name);
    checkWriteConditions(conditions, present);
    return present;
  }

  const seen = await evaluateConditions();
  try {
    return await write(seen ? { "if-match": `"${seen.etag}"` } : { "if-none-match": "*" });
  } catch (error) {
    if (!hasCode(error, "PreconditionFailed") && !hasCode(error, "NoSuchKey")) throw error;
    await evaluateConditions();
    throw refusalOf("ConditionalRequestConflict", error);
  }
}

export function checkSupported({ config }: UpstreamClient, kind: Write, conditions: WriteConditions = {}): void {
  if (!isAnySet(conditions)) return;
  const { ifMatch, ifNoneMatch, ifModifiedSince, ifUnmodifiedSince, ifModifiedAt } = conditions;
  const feature = (
    {
      put: ifNoneMatch?.includes("*") && !ifMatch ? "putIfAbsent" : "putIfMatch",
      delete: "conditionalDelete",
      complete: "conditionalComplete",
    } as const
  )[kind];
  if (!config.features.has(feature)) throw unsupported("upstream", feature);

  // Writing the same bytes again keeps the ETag and changes the time, so If-Match cannot enforce a condition on time.
  if (isAnySet({ ifModifiedSince, ifUnmodifiedSince, ifModifiedAt })) {
    throw new ServiceError("NotImplemented", "The upstream store does not support conditions on an object's time.");
  }
}

function isAnySet(conditions: WriteConditions): boolean {
  return Object.values(conditions).some((value) => value !== undefined);
}
