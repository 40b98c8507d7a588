import type { Reply } from "../base/http.ts";
import type { Clock, LogFields } from "../base/log.ts";
import type { Authorized } from "../sessions/authorize.ts";
import type { Tokens } from "../sessions/tokens.ts";
import type { ObjectStore } from "../storage/store.ts";

export interface HandlerServices {
  readonly store: ObjectStore;
  readonly tokens: Tokens;
  readonly sessionSeconds: number;
  readonly region: string | undefined;
  readonly now: Clock;
}

/** Runs one operation. It may add to `audit`, the request's line in the audit log. */
export type Handler = (call: Authorized, services: HandlerServices, audit: LogFields) => Promise<Reply>;
