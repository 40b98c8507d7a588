import { buffer } from "node:stream/consumers";
import { send } from "../../support/http.js";
import { createBucket, uniqueName } from "../../support/provision.js";
import { server as store } from "../../support/shared-server.js";

/** A new bucket of the shared server, and the variables that make it an upstream at this endpoint. */
export async function createUpstream(endpoint = store.url) {
  const bucket = await createBucket(store, { name: uniqueName("upstream") });
  const place = { BUCKETPASS_UPSTREAM_ENDPOINT: endpoint, BUCKETPASS_UPSTREAM_BUCKET: bucket.name };
  return { bucket, place, variables: { ...place, ...keyVariables(bucket.owner.key) } };
}

export function keyVariables({ accessKeyId, secretAccessKey, sessionToken }) {
  return {
    BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: accessKeyId,
    BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: secretAccessKey,
    ...(sessionToken && { BUCKETPASS_UPSTREAM_SESSION_TOKEN: sessionToken }),
  };
}

/** A request listener that passes requests on to a server. `change` can alter an answer, or give its own. */
export function relay(change = (_call, passOn) => passOn(), server = store) {
  return async (request, response) => {
    const call = { method: request.method, target: request.url, headers: request.headers, body: await buffer(request) };
    const { status, headers, body } = await change(call, () => send(server, call));
    response.writeHead(status, headers).end(body);
  };
}

/** A shared configuration file for the AWS SDK, whose default profile assumes the role with the user's key. */
export function awsConfig({ role, user }) {
  return `[default]
region = us-east-1
role_arn = ${role.arn}
source_profile = user
duration_seconds = 900
[profile user]
aws_access_key_id = ${user.key.accessKeyId}
aws_secret_access_key = ${user.key.secretAccessKey}
`;
}
