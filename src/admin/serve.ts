import type { Authenticator } from "../auth/authenticate.ts";
import { ServiceError } from "../base/errors.ts";
import type { Exchange, Reply } from "../base/http.ts";
import type { LogFields } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import { directoryFor } from "../db/directory.ts";
import { isKeyId } from "../db/key-rules.ts";
import { type Actor, holds, identify } from "./actor.ts";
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
  const { request } = identified;
  Object.assign(audit, auditFieldsOf(identified.actor));
  exchange.markProven?.();

  // The path is not repeated, since a slip could have put a secret key in it.
  if (!match) throw new ServiceError("NoSuchRoute", `The admin API has no such ${request.raw.method} route.`);
  const { route, params } = match;
  audit.path = route.path.includes("/access-keys/:id") && !isKeyId(params.id ?? "") ? route.path : request.target.path;
  checkPrivilege(identified.actor, route);

  const query = checkInput(route.query ?? NO_PARAMETERS, Object.fromEntries(request.parameters), "query");
  const body = await readBody(identified, route);
  const { directory, signedBy } = await directoryFor(request, services.directory);
  // A caller can hold a body back for as long as they like, so what counts is who they are once it is here.
  const current = await identified.currentActor();
  const actor = current.kind === "user" ? { ...current, signedBy } : current;
  checkPrivilege(actor, route);

  const { store, rights, uploadLifetime, now } = services;
  const headers = {};
  const param = (name: string) => params[name] ?? "";
  const call = { actor, request, query, body, audit, headers, param };
  const answer = await route.run({ directory, store, rights, uploadLifetime, now, ...call });
  return jsonReply(route.status, answer, headers);
}

function checkPrivilege(actor: Actor, { needs }: Route): void {
  if (needs.some((privilege) => holds(actor, privilege))) return;
  throw new ServiceError("AccessDenied", `This call needs the privilege ${needs.join(" or ")}.`);
}

function auditFieldsOf(actor: Actor): LogFields {
  return actor.kind === "user" ? { user: actor.key.owner.name, key_id: actor.key.id } : { user: "(admin token)" };
}
