import type { Defer, Exchange, Reply } from "../base/http.ts";
import type { Clock, LogFields } from "../base/log.ts";
import type { Directory } from "../directory/directory.ts";
import type { Authenticator } from "../sessions/authenticate.ts";
import type { RoleAuthority } from "../sessions/role-authority.ts";
import type { SessionRate } from "../sessions/session-rate.ts";
import type { Standing } from "../sessions/standing.ts";
import type { Tokens } from "../sessions/tokens.ts";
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
