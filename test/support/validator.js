import { newRingEntry } from "../../src/settings/values.ts";
import { send } from "./http.js";
import { createBucket, uniqueName } from "./provision.js";
import { startServer } from "./server.js";
import { server as sharedServer } from "./shared-server.js";
import { waitFor } from "./wait.js";

/**
 * An issuer and a validator on the runtime under test, with a bucket of the shared server as their upstream. Only the
 * validator knows the domain `edge.test`, unless `atIssuer` or `atValidator` have other variables for them.
 */
export async function startPair({ atIssuer, atValidator } = {}) {
  const upstream = await createBucket(sharedServer, { name: uniqueName("upstream") });
  const common = {
    BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
    BUCKETPASS_UPSTREAM_ENDPOINT: sharedServer.url,
    BUCKETPASS_UPSTREAM_BUCKET: upstream.name,
    BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: upstream.owner.key.accessKeyId,
    BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: upstream.owner.key.secretAccessKey,
    BUCKETPASS_AUDIT_DATA_REQUESTS: "true",
  };
  const issuer = await startServer({ ...common, BUCKETPASS_SIGNATURE_V2: "true", ...atIssuer });
  const variables = { ...common, BUCKETPASS_ISSUER_URL: issuer.url, BUCKETPASS_DOMAINS: "edge.test", ...atValidator };
  const validator = await startServer(variables).catch(async (error) => {
    await issuer.stop();
    throw error;
  });
  await waitFor(
    "the validator to be ready",
    async () => (await send(validator, { target: "/-/ready" })).status === 200,
  );
  return { issuer, validator, variables, stop: () => Promise.all([validator.stop(), issuer.stop()]) };
}
