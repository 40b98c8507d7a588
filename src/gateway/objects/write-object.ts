import { openBody } from "../../s3/body.ts";
import { checksumHeaders } from "../../s3/checksum.ts";
import { encryptionHeaders } from "../encryption.ts";
import type { Handler } from "../handler.ts";
import { confirmWrite, newObjectSettings } from "../new-object.ts";

const MAX_PUT_BYTES = 5 * 1024 ** 3;

export const putObject: Handler = async (call, services) => {
  const { request, payload, access, kmsKeys } = call;
  const settings = newObjectSettings(call, services);
  const body = openBody(request, payload, MAX_PUT_BYTES);
  const { etag } = await services.store.put(access.bucket.location, request.key, body, { ...settings, kmsKeys });
  await confirmWrite(call, services);
  return {
    status: 200,
    headers: {
      etag: `"${etag}"`,
      ...checksumHeaders(body.checksum()),
      ...encryptionHeaders(call, services, settings.kmsKeyId),
    },
  };
};

export const deleteObject: Handler = async ({ request, access }, { store }) => {
  await store.delete(access.bucket.location, request.key);
  return { status: 204, headers: {} };
};
