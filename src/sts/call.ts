import type { Authenticator } from "../auth/authenticate.ts";
import type { RoleAuthority } from "../auth/role-authority.ts";
import type { SessionRate } from "../auth/session-rate.ts";
import type { Standing } from "../auth/standing.ts";
import type { Tokens } from "../auth/tokens.ts";
import type { Defer, Exchange, Reply } from "../base/http.ts";
import type { Clock, LogFields } from "../base/log.ts";
import type { Directory } from "../db/directory.ts";
import type { Providers } from "./providers.ts";
import type { StsCall } from "./query.ts";

export interface StsServices {
  readonly authenticator: Authenticator;
  readonly directory: Directory;
  readonly providers: Providers;
  readonly roleAuthority: RoleAuthority;
  readonly sessionRate: SessionRate;
  readonly standing: Standing;
  readonly tokens: Tokens;
  readonly domains: readonly string[];
  readonly now: Clock;
}

/** All that an action works with. */
export interface ActionContext {
  readonly call: StsCall;
  readonly services: StsServices;
  readonly audit: LogFields;
  readonly requestId: string;
  readonly defer: Defer;
  readonly markProven: Exchange["markProven"];
}

export type Action = (context: ActionContext) => Promise<Reply>;
