import type { D1Database, R2Bucket } from "@cloudflare/workers-types";
import { StartupError } from "../base/errors.ts";
import type { Clock, Log } from "../base/log.ts";
import { DAY } from "../base/time.ts";
import type { Environment } from "../base/variables.ts";
import { createD1Database } from "../db/d1.ts";
import { migratedOnFirstUse } from "../db/migrations.ts";
import {
  createServices,
  createValidatorServices,
  type IssuerServer,
  type ValidatorServer,
} from "../server/services.ts";
import { expireUploads } from "../server/upload-expiry.ts";
import { type UpstreamSettings, upstreamConfig } from "../settings/upstream.ts";
import { parseValidatorSettings, validatorWarnings } from "../settings/validator.ts";
import { checkFitsWorker, parseSettings, settingWarnings } from "../settings/variables.ts";
import { createR2Store } from "../storage/r2/store.ts";
import type { ObjectStore } from "../storage/store.ts";
import { UpstreamClient } from "../storage/upstream/client.ts";
import { createUpstreamStore } from "../storage/upstream/store.ts";
import { type Transport, UpstreamTimeout } from "../storage/upstream/transport.ts";
import { createWorkerTransport } from "./upstream-transport.ts";

export interface Bindings extends Environment {
  readonly DATABASE?: D1Database;
  readonly OBJECTS?: R2Bucket;
  /** A validator's service binding to its issuer. Without it, the issuer is called over the Internet. */
  readonly ISSUER?: { fetch(url: URL, init: RequestInit): Promise<Response> };
}

/** Each upload takes several calls to R2, and one invocation has a limit on such calls. */
const EXPIRY_BATCHES = 4;
/** The fetches that the free plan allows per invocation. Calls to R2's binding have a separate limit of 1,000. */
const EXPIRY_FETCHES = 50;

export function servicesOf(bindings: Bindings, now: Clock, log: Log): IssuerServer {
  checkFitsWorker(bindings);
  const settings = parseSettings(bindings);
  if (!bindings.DATABASE) throw new StartupError("The D1 binding DATABASE is missing. Add it to wrangler.toml.");
  for (const warning of settingWarnings(bindings, settings)) log("settings.warning", { warning });

  const database = migratedOnFirstUse(createD1Database(bindings.DATABASE));
  return createServices(settings, { database, store: openStore(settings, bindings.OBJECTS, { now, log }), now, log });
}

export function validatorServicesOf(bindings: Bindings, now: Clock, log: Log): ValidatorServer {
  const settings = parseValidatorSettings(bindings);
  checkFitsWorker(bindings);
  if (bindings.DATABASE) {
    throw new StartupError(
      "A validator must hold no database, but has the D1 binding DATABASE. Deploy it with --env validator.",
    );
  }
  for (const warning of validatorWarnings(bindings, settings)) log("settings.warning", { warning });
  const store = openStore(settings, bindings.OBJECTS, { now, log });
  return createValidatorServices(settings, { store, now, log, fetch: bindings.ISSUER?.fetch?.bind(bindings.ISSUER) });
}

/**
 * One run of the cron trigger. An upload's record is removed last, so the next run finishes an upload that was only
 * partly removed.
 */
export async function expireSomeUploads(bindings: Bindings, now: Clock, log: Log): Promise<void> {
  checkFitsWorker(bindings);
  const settings = parseSettings(bindings);
  const budget = new FetchBudget(EXPIRY_FETCHES);
  // Once the budget is spent, logging stops. The store would otherwise report each upload that is left for the next run
  // as a failure.
  const logWithinBudget: Log = (event, fields) => {
    if (!budget.spent.aborted) log(event, fields);
  };
  const store = openStore(settings, bindings.OBJECTS, { now, log: logWithinBudget, budget });
  const uploadLifetime = settings.UPLOAD_DAYS * DAY;
  await expireUploads({ store, uploadLifetime, now, log }, { batches: EXPIRY_BATCHES, signal: budget.spent });
}

/** The store that the settings and the bindings name. */
export function openStore(
  settings: UpstreamSettings,
  binding: R2Bucket | undefined,
  { now, log, budget }: { now: Clock; log: Log; budget?: FetchBudget },
): ObjectStore {
  const config = upstreamConfig(settings);
  if (config) {
    const transport = createWorkerTransport(config);
    return createUpstreamStore(new UpstreamClient(config, budget?.limit(transport) ?? transport, now), { now, log });
  }
  if (!binding) throw new StartupError("The R2 binding OBJECTS is missing. Add it to wrangler.toml.");
  return createR2Store(binding, now);
}

/** Counts every fetch to an upstream, including retries, and refuses any beyond the limit. */
class FetchBudget {
  readonly #spent = new AbortController();
  #left: number;

  constructor(fetches: number) {
    this.#left = fetches;
  }

  /** Aborts when the first fetch is refused. */
  get spent(): AbortSignal {
    return this.#spent.signal;
  }

  limit(transport: Transport): Transport {
    return {
      send: (request) => {
        if (this.#left-- > 0) return transport.send(request);
        this.#spent.abort();
        return Promise.reject(new OutOfFetches());
      },
    };
  }
}

/** This extends `UpstreamTimeout` because that is the only failure that `UpstreamClient` does not retry. */
class OutOfFetches extends UpstreamTimeout {
  override readonly message = "This run has used all its fetches. The next run will continue.";
}
