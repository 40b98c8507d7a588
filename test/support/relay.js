import { onTestFinished } from "vitest";
import { createHttpServer, listen } from "../../src/node/http-server.ts";
import { createApp } from "../../src/server/router.ts";
import { createValidatorServices } from "../../src/server/services.ts";
import { parseValidatorSettings } from "../../src/settings/validator.ts";
import { createDeployment } from "./deployment.js";
import { createBucket, openSession } from "./provision.js";
import { sendSigned } from "./signing.js";

/**
 * An issuer and a validator in this process, on one store and under a clock that only `advance` moves, with a bucket
 * and its owner's session. `startValidator` starts another.
 */
export async function createPair(variables) {
  const deployment = await createDeployment();
  const issuer = await deployment.start();
  const bucket = await createBucket(issuer);

  /** It has `services`, the `lines` of its log, and the `calls` that it has made. `path` stands between the two ends. */
  async function startValidator(changed = {}, { store = issuer.services.store } = {}) {
    const validator = { lines: [], calls: [], path: (url, init) => fetch(url, init) };
    const settings = parseValidatorSettings({
      BUCKETPASS_ISSUER_URL: issuer.url,
      BUCKETPASS_SEALING_KEYS: deployment.secrets.BUCKETPASS_SEALING_KEYS,
      ...changed,
    });
    const log = (event, fields) => validator.lines.push({ event, ...fields });
    const services = createValidatorServices(settings, {
      store,
      log,
      now: () => Date.now() + (validator.skew ?? 0),
      fetch(url, init) {
        validator.calls.push(url.pathname.split("/").at(-1));
        return validator.path(url, init);
      },
    });
    const http = createHttpServer(createApp(services), log);
    onTestFinished(() => http.close());
    return Object.assign(validator, { services, url: await listen(http, "127.0.0.1", 0) });
  }

  const validator = await startValidator(variables);
  await validator.services.feed.refresh();
  validator.calls.length = 0;
  return { deployment, issuer, validator, startValidator, bucket, session: await openSession(bucket) };
}

export const BROKEN_PATH = () => Promise.reject(new Error("the network is down"));

/** A path that rewrites the text of each request or of each answer. */
export function rewriting({ request = (text) => text, answer = (text) => text }) {
  return async (url, init) => {
    const response = await fetch(url, { ...init, body: request(await new Response(init.body).text()) });
    return new Response(answer(await response.text()), { status: response.status });
  };
}

export function put(server, bucket, credentials, key = "key") {
  return sendSigned(server, credentials, { method: "PUT", target: bucket.path(key), body: "data" });
}
