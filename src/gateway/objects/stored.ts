import type { Authorized } from "../../auth/authorize.ts";
import { ServiceError } from "../../base/errors.ts";
import type { ObjectInfo, ObjectPart } from "../../s3/object.ts";
import { unsupported } from "../../storage/features.ts";
import type { StoredObject } from "../../storage/store.ts";
import type { HandlerServices } from "../handler.ts";

export interface Layout {
  readonly info: ObjectInfo;
  readonly parts: readonly ObjectPart[];
}

export async function findObject({ request, access }: Authorized, { store }: HandlerServices): Promise<ObjectInfo> {
  const info = await store.head(access.bucket.location, request.key);
  if (!info) throw noSuchKey();
  return info;
}

/** A store that keeps no record of parts can still answer for an object whose ETag shows that it has none. */
export async function findLayout(call: Authorized, services: HandlerServices): Promise<Layout> {
  const { store } = services;
  if (!store.features.has("parts")) {
    const info = await findObject(call, services);
    if (info.etag.includes("-")) throw unsupported(store.name, "parts");
    return { info, parts: [] };
  }
  const layout = await store.parts(call.access.bucket.location, call.request.key);
  if (!layout) throw noSuchKey();
  return layout;
}

export async function discard({ body }: StoredObject): Promise<void> {
  if (!(body instanceof Uint8Array)) await body.cancel();
}

export function noSuchKey(): ServiceError {
  return new ServiceError("NoSuchKey", "The specified key does not exist.");
}
