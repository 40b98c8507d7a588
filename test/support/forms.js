import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import { send } from "./http.js";
import { multipart } from "./payloads.js";
import { s3Client } from "./sdk.js";

/** The `url` and `fields` that the JavaScript SDK presigns. The options are its own. */
export function presignForm({ server, name }, credentials, Key, options) {
  return createPresignedPost(s3Client(server, credentials), { Bucket: name, Key, ...options });
}

/** The request that posts a form. `fields` are added to it, replaced or, by `undefined`, removed. */
export function formRequest(form, { fields, file = "new", filename = "note.txt", query = "", headers } = {}) {
  const present = Object.entries({ ...form.fields, ...fields }).filter(([, value]) => value !== undefined);
  const payload = multipart([...present, ["file", file, filename]]);
  const { host, pathname } = new URL(form.url);
  return {
    method: "POST",
    target: pathname + query,
    headers: { host, ...payload.headers, ...headers },
    body: payload.body,
  };
}

export function postForm(server, form, options) {
  return send(server, formRequest(form, options));
}
