import type { Clock, Log } from "../base/log.ts";
import { UpstreamClient } from "../storage/upstream/client.ts";
import type { UpstreamConfig } from "../storage/upstream/config.ts";
import { createUpstreamStore } from "../storage/upstream/store.ts";
import { sdkCredentials } from "./aws-credentials.ts";
import { createNodeTransport } from "./upstream-transport.ts";

/** Makes no request, so a server starts while its upstream is down. */
export function openUpstreamStore(config: UpstreamConfig, { now, log }: { now: Clock; log: Log }) {
  const transport = createNodeTransport(config);
  const client = new UpstreamClient(config, transport, now, sdkCredentials(config, { now, log }));
  return { ...createUpstreamStore(client, { now, log }), close: transport.close };
}
