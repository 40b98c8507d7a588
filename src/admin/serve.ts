import { ServiceError } from "../base/errors.ts";
import type { Exchange, Reply } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import type { Authenticator } from "../sessions/authenticate.ts";
import { holds, identify } from "./actor.ts";
import { readBody } from "./body.ts";
import { checkInput, fields } from "./input.ts";
import { jsonReply, type Route, type RouteServices } from "./route.ts";

const NO_PARAMETERS = fields({});

export interface AdminServices extends RouteServices {
  readonly adminToken: Secret;
  readonly authenticator: Authenticator;
}

/** The route that a request matched, with the values of its `:names`. */
export interface Match {
  readonly route: Route;
  readonly params: Record<string, string>;
}

/** Every admin call passes here: identify, check the privilege, check the input, and only then run. */
export async function serveAdmin(
  exchange: Exchange,
  match: Match | undefined,
  services: AdminServices,
  audit: LogFields,
): Promise<Reply> {
  audit.operation = match?.route.name;
  const identified = await identify(exchange.request, services, exchange.defer);
  const { actor, request } = identified;
  Object.assign(
    audit,
    actor.kind === "user" ? { user: actor.key.owner.name, key_id: actor.key.id } : { user: "(admin token)" },
  );

  if (!match)
    throw new ServiceError("NoSuchRoute", `The admin API has no ${request.raw.method} ${request.target.path}.`);
  const { route, params } = match;
  audit.path = request.target.path;
  if (!route.needs.some((privilege) => holds(actor, privilege))) {
    throw new ServiceError("AccessDenied", `This call needs the privilege ${route.needs.join(" or ")}.`);
  }

  const query = checkInput(route.query ?? NO_PARAMETERS, Object.fromEntries(request.parameters), "query");
  const body = await readBody(identified, route);
  const { directory, store, rights, now } = services;
  const headers = {};
  const param = (name: string) => params[name] ?? "";
  const answer = await route.run({ directory, store, rights, now, actor, request, query, body, audit, headers, param });
  return jsonReply(route.status, answer, headers);
}
