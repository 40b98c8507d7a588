import { ServiceError } from "../base/errors.ts";
import { floorToSecond } from "../base/time.ts";
import type { ObjectSummary } from "./object.ts";

/** What must be true of an object for a write to go ahead. ETags have no quotes, and "*" matches any object. */
export interface WriteConditions {
  readonly ifMatch?: readonly string[] | undefined;
  readonly ifNoneMatch?: readonly string[] | undefined;
  readonly ifModifiedSince?: number | undefined;
  readonly ifUnmodifiedSince?: number | undefined;
  readonly ifSize?: number | undefined;
  readonly ifModifiedAt?: number | undefined;
}

/** A store calls this while nothing else can change the object. As on S3, If-Match on no object is `NoSuchKey`. */
export function checkWriteConditions(conditions: WriteConditions | undefined, object: ObjectSummary | undefined): void {
  if (!conditions) return;
  const { ifMatch, ifNoneMatch, ifModifiedSince, ifUnmodifiedSince, ifSize, ifModifiedAt } = conditions;
  if (!object) {
    if (ifMatch) throw new ServiceError("NoSuchKey", "The specified key does not exist.");
    return;
  }

  const matches = (etags: readonly string[]) => etags.includes("*") || etags.includes(object.etag);
  const modifiedAt = floorToSecond(object.modifiedAt);
  if (ifMatch && !matches(ifMatch)) throw failed("has another ETag");
  if (ifNoneMatch && matches(ifNoneMatch)) throw failed(ifNoneMatch.includes("*") ? "exists" : "has that ETag");
  if (ifModifiedSince !== undefined && modifiedAt <= ifModifiedSince) throw failed("has not changed since then");
  if (ifUnmodifiedSince !== undefined && modifiedAt > ifUnmodifiedSince) throw failed("has changed since then");
  if (ifSize !== undefined && object.size !== ifSize) throw failed("has another size");
  if (ifModifiedAt !== undefined && modifiedAt !== floorToSecond(ifModifiedAt))
    throw failed("was written at another time");
}

function failed(fact: string): ServiceError {
  return new ServiceError("PreconditionFailed", `A condition of the request does not hold: the object ${fact}.`);
}
