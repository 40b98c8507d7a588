import type { Authorized } from "../../auth/authorize.ts";
import { ServiceError } from "../../base/errors.ts";
import type { Reply } from "../../base/http.ts";
import { httpDate } from "../../base/time.ts";
import { headersToSend, readOverrides } from "../../s3/metadata.ts";
import { isDirectoryBucket, storageClassOf } from "../../s3/names.ts";
import type { ObjectInfo } from "../../s3/object.ts";
import { judgeRead, satisfiesIfRange } from "../../s3/preconditions.ts";
import { parseRange, type RangeRequest } from "../../s3/range.ts";
import { readChoice, readPartNumber } from "../../s3/values.ts";
import type { StoredObject } from "../../storage/store.ts";
import { objectEncryptionHeaders } from "../encryption.ts";
import type { Handler, HandlerServices } from "../handler.ts";
import { locatePart, type Selection, selectPart, selectRange } from "./selection.ts";
import { discard, findLayout, findObject, noSuchKey } from "./stored.ts";

const PART_ATTEMPTS = 3;

/** The selection is made late, because a failed condition comes before a range that misses. */
type Select = () => Selection;

export const getObject: Handler = async (call, services) => {
  const wish = readWish(call);
  const { partNumber } = wish;
  const { object, select } = await (partNumber ? openPart(call, services, partNumber) : openRange(call, services));

  // Conditions are judged on the version that was opened, so that no write can come between the two.
  try {
    const reply = describe(call, services, wish, object.info, select);
    if (reply.status !== 304) return { status: reply.status, headers: reply.headers, body: object.body };
    await discard(object);
    return reply;
  } catch (error) {
    await discard(object);
    throw error;
  }
};

export const headObject: Handler = async (call, services) => {
  const { headers } = call.request;
  const wish = readWish(call);
  const { partNumber } = wish;
  if (partNumber) {
    const layout = await findLayout(call, services);
    return describe(call, services, wish, layout.info, () => selectPart(layout, partNumber));
  }
  const info = await findObject(call, services);
  const range = satisfiesIfRange(headers, info) ? parseRange(headers.get("range")) : undefined;
  return describe(call, services, wish, info, () => selectRange(info, range));
};

function readWish({ request: { headers, parameters }, caller }: Authorized) {
  const partNumber = parameters.has("partNumber") ? readPartNumber(parameters) : undefined;
  if (partNumber && headers.has("range")) {
    throw new ServiceError("InvalidRequest", "A read may have a Range or a partNumber, not both.");
  }
  const overrides = readOverrides(parameters);
  // Anyone could otherwise make a link that serves a public object as another type, or under another name.
  if (caller.kind === "anonymous" && Object.keys(overrides).length > 0) {
    throw new ServiceError("InvalidRequest", "The response- parameters need a signed request.");
  }
  const wantsChecksum = readChoice(headers, "x-amz-checksum-mode", ["ENABLED"]) !== undefined;
  return { partNumber, overrides, wantsChecksum };
}

async function openRange(call: Authorized, services: HandlerServices) {
  const { headers } = call.request;
  let range = parseRange(headers.get("range"));
  let object = await open(call, services, range);
  if (range && !satisfiesIfRange(headers, object.info)) {
    await discard(object);
    range = undefined;
    object = await open(call, services, undefined);
  }
  return { object, select: () => selectRange(object.info, range) };
}

/** Finding a part and opening it are two steps. The ETag covers the parts' bounds, so it shows if they still hold. */
async function openPart(call: Authorized, services: HandlerServices, number: number) {
  for (let attempt = 0; attempt < PART_ATTEMPTS; attempt++) {
    const { info, parts } = await findLayout(call, services);
    const { offset, length } = locatePart({ info, parts }, number) ?? { offset: 0, length: 0 };
    const range = length > 0 ? { first: offset, last: offset + length - 1 } : { first: info.size, last: undefined };
    const object = await open(call, services, range);
    if (object.info.etag === info.etag) return { object, select: () => selectPart({ info, parts }, number) };
    await discard(object);
  }
  throw new ServiceError("ServiceUnavailable", "The object is being replaced too often to read one of its parts.");
}

async function open(
  { request, access, kmsKeys }: Authorized,
  { store }: HandlerServices,
  range: RangeRequest | undefined,
): Promise<StoredObject> {
  const object = await store.get(access.bucket.location, request.key, range, kmsKeys);
  if (!object) throw noSuchKey();
  return object;
}

/** The status and headers that GET and HEAD share. */
function describe(
  call: Authorized,
  services: HandlerServices,
  { overrides, wantsChecksum }: ReturnType<typeof readWish>,
  info: ObjectInfo,
  select: Select,
): Reply {
  const { request } = call;
  // Headers are added to one object, which costs a fraction of spreading each group into a new one.
  const headers = Object.assign(headersToSend(info.headers), overrides);
  const validators = { etag: `"${info.etag}"`, "last-modified": httpDate(info.modifiedAt) };
  if (judgeRead(request.headers, info) === "not-modified") {
    // A cache renews its copy from these, so RFC 9110, section 15.4.5, requires them.
    const freshness = Object.entries(headers).filter(([name]) => name === "cache-control" || name === "expires");
    return { status: 304, headers: { ...Object.fromEntries(freshness), ...validators } };
  }

  const selection = select();
  Object.assign(headers, validators, objectEncryptionHeaders(call, services, info));
  if (isDirectoryBucket(request.bucket)) headers["x-amz-storage-class"] = storageClassOf(request.bucket);
  headers["accept-ranges"] = "bytes";
  if (wantsChecksum) Object.assign(headers, selection.checksum);
  Object.assign(headers, selection.headers);
  return { status: selection.status, headers };
}
