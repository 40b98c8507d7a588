import * as v from "valibot";
import type { AuditFields, AuditRecord } from "../auth/audit.ts";
import { note } from "../auth/audit.ts";
import type { IssuerServices } from "../auth/services.ts";
import { decodeTextFile } from "../base/encoding.ts";
import { ServiceError } from "../base/errors.ts";
import { type Exchange, type Reply, readUpTo } from "../base/http.ts";
import { parseJson } from "../base/json.ts";
import { dbForCall } from "../db/db.ts";
import { isKeyId } from "../db/key-rules.ts";
import { Integrity } from "../s3/body.ts";
import { type Actor, hasPrivilege, type IdentifiedCall, identify } from "./actor.ts";
import { checkInput, fields } from "./input.ts";
import { jsonReply, type Route } from "./route.ts";

const NO_PARAMETERS = fields({});

/** The route that a request matched, with its path parameters. */
export interface Match {
  readonly route: Route;
  readonly params: Record<string, string>;
}

/** Serves every admin request: authenticate, check the privilege, validate the input, and only then run the route. */
export async function serveAdmin(
  exchange: Exchange,
  match: Match | undefined,
  services: IssuerServices,
  audit: AuditRecord,
): Promise<Reply> {
  audit.operation = match?.route.name;
  const identified = await identify(exchange.request, services, exchange.defer);
  const { request } = identified;
  note(audit, auditFieldsOf(identified.actor));
  exchange.markProven?.();

  // The message leaves out the path, because the caller may have put a secret key in it by mistake.
  if (!match) throw new ServiceError("NoSuchRoute", `The admin API has no such ${request.raw.method} route.`);
  const { route, params } = match;
  audit.path = route.path.includes("/access-keys/:id") && !isKeyId(params.id ?? "") ? route.path : request.target.path;
  checkPrivilege(identified.actor, route);

  const query = checkInput(route.query ?? NO_PARAMETERS, Object.fromEntries(request.parameters), "query");
  const body = await readBody(identified, route);
  const { db, latestSigningTime } = await dbForCall(request, services.db);
  // A caller can delay the body for a long time and lose privileges meanwhile, so check again now that it has arrived.
  const current = await identified.currentActor();
  const actor = current.kind === "user" ? { ...current, latestSigningTime } : current;
  checkPrivilege(actor, route);

  const { store, evaluator, uploadLifetime, now } = services;
  const headers = {};
  const param = (name: string) => params[name] ?? "";
  const call = { actor, request, query, body, audit, headers, param };
  const answer = await route.run({ db, store, evaluator, uploadLifetime, now, ...call });
  return jsonReply(route.status, answer, headers);
}

function checkPrivilege(actor: Actor, { needs }: Route): void {
  if (needs.some((privilege) => hasPrivilege(actor, privilege))) return;
  throw new ServiceError("AccessDenied", `This call needs the privilege ${needs.join(" or ")}.`);
}

function auditFieldsOf(actor: Actor): AuditFields {
  return actor.kind === "user" ? { user: actor.key.owner.name, key_id: actor.key.id } : { user: "(admin token)" };
}

const MAX_BODY_BYTES = 256 * 1024;

/** A route without a body rejects one that has fields, because the sender would expect them to have an effect. */
const NO_BODY = v.optional(fields({}));

/** Matches a comma before a closing brace. It also matches whole strings, so that commas inside them are skipped. */
const STRING_OR_TRAILING_COMMA = /"(?:[^"\\]|\\.)*"?|,(?=\s*})/gs;

/** Reads the body, and checks its size, its signed hash and the route's schema. */
async function readBody(call: IdentifiedCall, route: Route): Promise<unknown> {
  const schema = route.body ?? NO_BODY;
  const bytes = await readVerified(call);
  if (bytes.length === 0 && schema.type === "optional") return checkInput(schema, undefined, "body");
  return checkInput(schema, parseJson(route.allowsTrailingComma ? withoutTrailingCommas(bytes) : bytes), "body");
}

async function readVerified({ request, payload }: IdentifiedCall): Promise<Uint8Array> {
  const integrity = new Integrity(request, payload);
  const bytes = await readUpTo(payload.source, MAX_BODY_BYTES);
  if (!bytes) {
    throw new ServiceError("EntityTooLarge", `An admin call's body may have ${MAX_BODY_BYTES} bytes at most.`);
  }
  integrity.update(bytes);
  integrity.verify(new Map());
  return bytes;
}

function withoutTrailingCommas(bytes: Uint8Array): Uint8Array {
  const text = decodeTextFile(bytes);
  if (text === undefined) return bytes;
  return Buffer.from(text.replace(STRING_OR_TRAILING_COMMA, (found) => (found === "," ? " " : found)));
}
