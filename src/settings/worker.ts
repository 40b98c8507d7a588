import { StartupError } from "../base/errors.ts";
import { type Environment, VARIABLE_PREFIX } from "../base/variables.ts";
import { ownVariables } from "./variables.ts";

const NOT_ON_WORKERS = {
  DATABASE_URL: "which keeps its directory in D1",
  TLS_CERT_FILE: "for which Cloudflare ends TLS",
  TLS_KEY_FILE: "for which Cloudflare ends TLS",
  TRUSTED_PROXIES: "which has the client's address from Cloudflare",
  MAX_CONNECTIONS: "whose connections are Cloudflare's",
};

/** To pass over one of these would leave the operator believing in a database or a protection that is not there. */
export function checkFitsWorker(environment: Environment): void {
  const given = ownVariables(environment);
  const faults = Object.entries(NOT_ON_WORKERS)
    .filter(([name]) => name in given)
    .map(([name, reason]) => `${VARIABLE_PREFIX}${name} does not apply to a Worker, ${reason}. Unset it.`);
  if (given.UPSTREAM_CREDENTIALS === "aws-sdk") {
    faults.push(`${VARIABLE_PREFIX}UPSTREAM_CREDENTIALS=aws-sdk works on Node only. Give the upstream's key instead.`);
  }
  if (faults.length > 0) throw new StartupError(faults.join("\n"));
}
