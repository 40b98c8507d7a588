import { send } from "./http.js";
import { sendSigned } from "./signing.js";

/**
 * A client of the admin API, with the admin token unless it is given a key or a session to sign with. `call` gives the
 * answer, whatever it is. The others give its JSON, and throw on an error.
 */
export function adminClient(server, credentials) {
  function call(method, target, json) {
    const request = adminRequest(method, target, json);
    if (credentials) return sendSigned(server, credentials, request, { service: "s3" });
    return send(server, { ...request, headers: { ...request.headers, authorization: `Bearer ${server.adminToken}` } });
  }

  const strictly = (method) => async (target, json) => {
    const answer = await call(method, target, json);
    if (answer.status >= 300) throw new Error(`${method} ${target} got ${answer.status}: ${answer.text}`);
    return answer.json;
  };
  return {
    call,
    get: strictly("GET"),
    post: strictly("POST"),
    put: strictly("PUT"),
    patch: strictly("PATCH"),
    delete: strictly("DELETE"),
  };
}

/** An admin request with no credentials yet. Bytes are sent as they are, and anything else as JSON. */
export function adminRequest(method, target, json) {
  if (json === undefined) return { method, target };
  const body = Buffer.isBuffer(json) ? json : JSON.stringify(json);
  return { method, target, headers: { "content-type": "application/json" }, body };
}
