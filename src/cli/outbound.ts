import { SECOND } from "../base/time.ts";
import { createProxyDispatcher, useProxies, usesProxies } from "../node/outbound-proxy.ts";
import type { Variables } from "./input.ts";

/** What `fetch` allows by default. Its callers set shorter limits of their own. */
const FETCH_TIMEOUT = 300 * SECOND;

/** Sets this process up for a server's outbound calls, from variables that may have come from an `--env` file. */
export async function prepareOutboundCalls(variables: Variables): Promise<void> {
  // The AWS SDK reads nothing but the process's environment.
  for (const [name, value] of Object.entries(variables)) {
    if (name.startsWith("AWS_") && value !== undefined) process.env[name] = value;
  }
  useProxies(variables);
  if (!usesProxies()) return;
  // The issuer link and OIDC discovery use the global `fetch`.
  const { setGlobalDispatcher } = await import("undici");
  setGlobalDispatcher(await createProxyDispatcher(FETCH_TIMEOUT));
}
