// The last step of a deployment: asks the deployed Worker whether it can do its work.
import { setTimeout as pause } from "node:timers/promises";
import { StartupError } from "../../dist/base/errors.js";
import { SECOND } from "../../dist/base/time.js";

const PROBE_TIMEOUT = 10 * SECOND;
const PROBE_INTERVAL = 2 * SECOND;

/** A target that covers one whole host, such as `example.com/* (zone name: example.com)`. Status routes exist only there. */
const WHOLE_HOST = /^(?:https?:\/\/)?\*?([a-z\d][a-z\d.-]*)(?:\/\*)?(?: \(|$)/i;

/**
 * The address that clients will use: the operator's own, if there is one.
 * @param {string[]} targets
 */
export function addressAmong(targets) {
  const hosts = targets.flatMap((target) => WHOLE_HOST.exec(target)?.[1] ?? []);
  const host = hosts.find((name) => !name.endsWith(".workers.dev")) ?? hosts[0];
  if (host) return `https://${host}`;
  throw new StartupError(
    "The Worker is deployed, but no route covers one whole host, so whether it is ready could not be checked. " +
      "Add a route such as example.com/*, or give its address with --url.",
  );
}

/**
 * A new route, certificate or `workers.dev` name takes a while to work, so every failure is tried again.
 * @param {{ name: string, isValidator: boolean }} project
 * @param {string} address
 * @param {number} seconds
 */
export async function waitUntilReady({ name, isValidator }, address, seconds) {
  const url = new URL("/-/ready", address).href;
  console.log(`Asking ${url}, for up to ${seconds} seconds.`);
  const deadline = performance.now() + seconds * SECOND;
  let fault = await probe(url);
  while (fault !== undefined && performance.now() < deadline) {
    await pause(PROBE_INTERVAL);
    fault = await probe(url);
  }
  if (fault === undefined) return console.log(`${name} is ready at ${address}.`);

  const needs = isValidator
    ? "A validator must reach BUCKETPASS_ISSUER_URL, share a sealing key with that issuer, and use its store. " +
      "Until it reaches the issuer, it hears of no revocation."
    : "An issuer must reach its D1 database and its store.";
  throw new StartupError(
    `${name} is deployed, but is not ready at ${address}.\n${fault}\n${needs}\n` +
      `To read its log, run \`npx wrangler tail ${name}\` and ask ${url} again.`,
  );
}

/**
 * Says what is wrong, or gives nothing if the Worker is ready.
 * @param {string} url
 * @returns {Promise<string | undefined>}
 */
export async function probe(url) {
  try {
    const response = await fetch(url, { redirect: "manual", signal: AbortSignal.timeout(PROBE_TIMEOUT) });
    return faultOf(response, await response.text());
  } catch (error) {
    const { message, cause } = /** @type {Error} */ (error);
    const reason = (cause instanceof Error && cause.message) || message;
    return `There was no answer (${reason}). Check that the host has a proxied DNS record and a certificate.`;
  }
}

/**
 * @param {Response} response
 * @param {string} body
 */
function faultOf({ status, headers }, body) {
  if (status === 200 && /^\{\s*"status":\s*"ready"/.test(body)) return undefined;
  if (headers.has("x-amz-request-id")) {
    const [, inXml, inJson] = /<Message>([^<]*)|"message":\s*"([^"]*)/.exec(body) ?? [];
    return `It answers with status ${status}. ${inXml ?? inJson ?? ""}`;
  }
  if (headers.get("cf-mitigated") === "challenge") {
    return "Cloudflare answers with a challenge, which no SDK can solve. Turn the zone's bot rules off for this host.";
  }
  const code = /error code:? (\d{3,4})/i.exec(body)?.[1];
  if (code) return `The answer is Cloudflare's error ${code}, with status ${status}.`;
  return `The answer, with status ${status}, did not come from bucketpass. Check the route and the zone's security rules.`;
}
