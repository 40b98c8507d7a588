import { type Clock, describeError, type Log } from "../../base/log.ts";
import { SECOND } from "../../base/time.ts";
import type { Credentials } from "../../sigv4/sign.ts";
import { unavailable } from "./answers.ts";

/** AWS has an instance's next credentials ready this long before the current ones expire. */
const RENEW_BEFORE = 300 * SECOND;
/** The minimum time between two calls to a provider, so that a failing provider is not called for every request. */
const MIN_RENEWAL_INTERVAL = 2 * SECOND;

export interface UpstreamCredentials extends Credentials {
  readonly expiresAt?: number | undefined;
}

/** Returns the credentials to sign the next request with, or throws `ServiceUnavailable` if it has none. */
export type CredentialSource = () => UpstreamCredentials | Promise<UpstreamCredentials>;

/**
 * Caches the credentials that `provide` returns. A request starts a renewal in the background once they are five
 * minutes from expiry, or halfway through their lifetime if that is later. Requests wait only while there are no valid
 * credentials, and then share one call to `provide`.
 */
export function renewing(
  provide: () => Promise<UpstreamCredentials>,
  { now, log }: { now: Clock; log: Log },
): CredentialSource {
  let held: UpstreamCredentials | undefined;
  let renewAt = Number.NEGATIVE_INFINITY;
  let renewal: Promise<void> | undefined;
  let lastFault: unknown;

  const remainingLifetime = ({ expiresAt = Number.POSITIVE_INFINITY }: UpstreamCredentials) => expiresAt - now();
  const valid = () => (held && remainingLifetime(held) > 0 ? held : undefined);

  async function renew(): Promise<void> {
    try {
      const fresh = await provide();
      const life = remainingLifetime(fresh);
      if (!(life > 0)) throw new Error("The provider gave credentials that have expired.");
      held = fresh;
      lastFault = undefined;
      renewAt = now() + Math.max(life - RENEW_BEFORE, life / 2, Math.min(life, MIN_RENEWAL_INTERVAL));
    } catch (error) {
      lastFault = error;
      renewAt = now() + MIN_RENEWAL_INTERVAL;
      log("upstream.credentials_not_renewed", { cause: describeError(error) });
    }
  }

  async function afterRenewal(): Promise<UpstreamCredentials> {
    await renewal;
    const credentials = valid();
    if (credentials) return credentials;
    throw unavailable(new Error("There are no valid credentials for the upstream", { cause: lastFault }));
  }

  return () => {
    if (now() >= renewAt) {
      renewal ??= renew().finally(() => {
        renewal = undefined;
      });
    }
    return valid() ?? afterRenewal();
  };
}
