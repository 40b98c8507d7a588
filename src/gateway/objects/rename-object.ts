import type { Caller } from "../../auth/authenticate.ts";
import { ServiceError } from "../../base/errors.ts";
import { readRenameConditions } from "../../s3/condition-headers.ts";
import { requireFeature } from "../../storage/features.ts";
import type { Handler } from "../handler.ts";
import { confirmWrite } from "../new-object.ts";
import { sourceOf } from "./source.ts";

export const renameObject: Handler = async (call, services, audit) => {
  const { request, caller, access, kmsKeys } = call;
  const source = sourceOf(call, audit);
  requireFeature(services.store, "rename");
  const clientToken = request.headers.get("x-amz-client-token");
  if (clientToken !== undefined && !/^[!-~]{1,64}$/.test(clientToken)) {
    throw new ServiceError("InvalidArgument", "x-amz-client-token must have 1 to 64 ASCII characters, and no spaces.");
  }

  await services.store.rename(access.bucket.location, source.key, request.key, {
    conditions: readRenameConditions(request.headers, ""),
    sourceConditions: readRenameConditions(request.headers, "x-amz-rename-source-"),
    clientToken: clientToken && `${holderOf(caller)} ${clientToken}`,
    kmsKeys,
  });
  await confirmWrite(call, services);
  return { status: 200, headers: {} };
};

/**
 * Whose client tokens a request's is among, so that no one can use up or test for another's. This holds nothing that
 * changes when a client renews its credentials: no key id, and no role session name, which SDKs make from the time.
 */
function holderOf(caller: Caller): string {
  if (caller.kind === "anonymous") throw new Error("A rename was authorized without a caller.");
  if (caller.kind === "key") return JSON.stringify({ user: caller.key.owner.id, prefix: "" });
  const { user, prefix, role } = caller.session;
  const { issuer, subject } = role?.webIdentity ?? {};
  return JSON.stringify({ user: user.id, prefix, role: role?.id, issuer, subject });
}
