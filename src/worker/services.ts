import type { D1Database, R2Bucket } from "@cloudflare/workers-types";
import { StartupError } from "../base/errors.ts";
import type { Clock, Log } from "../base/log.ts";
import { DAY } from "../base/time.ts";
import type { Environment } from "../base/variables.ts";
import { createD1Database } from "../db/d1.ts";
import { migratedOnFirstUse } from "../db/migrations.ts";
import { createServices, type Services } from "../server/services.ts";
import { expireUploads } from "../server/upload-expiry.ts";
import { createValidatorServices, type ValidatorServices } from "../server/validator-services.ts";
import { parseValidatorSettings, validatorWarnings } from "../settings/validator.ts";
import { parseSettings, settingWarnings } from "../settings/variables.ts";
import { checkFitsWorker } from "../settings/worker.ts";
import { FetchBudget, openStore } from "./store.ts";

export interface Bindings extends Environment {
  readonly DATABASE?: D1Database;
  readonly OBJECTS?: R2Bucket;
  /** A validator's service binding to its issuer. Without it, the issuer is called over the Internet. */
  readonly ISSUER?: { fetch(url: URL, init: RequestInit): Promise<Response> };
}

/** Each upload takes several calls to R2, and one invocation may make only so many. */
const EXPIRY_BATCHES = 4;
/** What the free plan allows one invocation. Calls to R2's binding have a limit of their own, of 1,000. */
const EXPIRY_FETCHES = 50;

export function servicesOf(bindings: Bindings, now: Clock, log: Log): Services {
  checkFitsWorker(bindings);
  const settings = parseSettings(bindings);
  if (!bindings.DATABASE) throw new StartupError("The D1 binding DATABASE is missing. Add it to wrangler.toml.");
  for (const warning of settingWarnings(bindings, settings)) log("settings.warning", { warning });

  const database = migratedOnFirstUse(createD1Database(bindings.DATABASE));
  return createServices(settings, { database, store: openStore(settings, bindings.OBJECTS, { now, log }), now, log });
}

export function validatorServicesOf(bindings: Bindings, now: Clock, log: Log): ValidatorServices {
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

/** One run of the cron trigger. An upload's record goes last, so the next run finishes one that was left half removed. */
export async function expireSomeUploads(bindings: Bindings, now: Clock, log: Log): Promise<void> {
  checkFitsWorker(bindings);
  const settings = parseSettings(bindings);
  const budget = new FetchBudget(EXPIRY_FETCHES);
  // The store would report each upload that the budget leaves for the next run as a failure.
  const logWithinBudget: Log = (event, fields) => {
    if (!budget.spent.aborted) log(event, fields);
  };
  const store = openStore(settings, bindings.OBJECTS, { now, log: logWithinBudget, budget });
  const uploadLifetime = settings.UPLOAD_DAYS * DAY;
  await expireUploads({ store, uploadLifetime, now, log }, { batches: EXPIRY_BATCHES, signal: budget.spent });
}
