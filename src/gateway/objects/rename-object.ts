import { ServiceError } from "../../base/errors.ts";
import { readRenameConditions } from "../../s3/condition-headers.ts";
import { requireFeature } from "../../storage/features.ts";
import type { Handler } from "../handler.ts";
import { confirmWrite } from "../new-object.ts";
import { sourceOf } from "./source.ts";

export const renameObject: Handler = async (call, services, audit) => {
  const { request, access, kmsKeys } = call;
  const source = sourceOf(call, audit);
  requireFeature(services.store, "rename");
  const clientToken = request.headers.get("x-amz-client-token");
  if (clientToken !== undefined && !/^[!-~]{1,64}$/.test(clientToken)) {
    throw new ServiceError("InvalidArgument", "x-amz-client-token must have 1 to 64 ASCII characters, and no spaces.");
  }

  await services.store.rename(access.bucket.location, source.key, request.key, {
    conditions: readRenameConditions(request.headers, ""),
    sourceConditions: readRenameConditions(request.headers, "x-amz-rename-source-"),
    clientToken,
    kmsKeys,
  });
  await confirmWrite(call, services);
  return { status: 200, headers: {} };
};
