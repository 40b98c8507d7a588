import type * as v from "valibot";
import type { AuditRecord } from "../auth/audit.ts";
import type { IssuerServices } from "../auth/services.ts";
import type { ServiceError } from "../base/errors.ts";
import type { Reply } from "../base/http.ts";
import { percentEncode } from "../base/target.ts";
import type { Privilege } from "../db/users.ts";
import type { ParsedRequest } from "../s3/request.ts";
import type { Actor } from "./actor.ts";

/** An admin request that has been authenticated, has one of the route's privileges, and matches the route's schemas. */
export interface Call<Body = unknown, Query = unknown>
  extends Pick<IssuerServices, "db" | "store" | "evaluator" | "uploadLifetime" | "now"> {
  readonly actor: Actor;
  readonly request: ParsedRequest;
  readonly body: Body;
  readonly query: Query;
  /** The request's audit record, and the response headers. A route may add to both. */
  readonly audit: AuditRecord;
  readonly headers: Record<string, string>;
  /** Returns the value of a `:name` parameter in the route's path. */
  param(name: string): string;
}

/** One route of the admin API. Routing, authorization and the OpenAPI document all use these definitions. */
export interface Route<Body = unknown, Query = unknown, Answer = unknown> {
  readonly name: string;
  readonly summary: string;
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  readonly path: string;
  /** The caller must have at least one of these privileges. */
  readonly needs: readonly [Privilege, ...Privilege[]];
  readonly query?: v.GenericSchema<unknown, Query>;
  /** If the schema is `v.optional`, the body may be empty. */
  readonly body?: v.GenericSchema<unknown, Body>;
  /** Accepts a comma before a closing brace in the body, although that is not valid JSON. */
  readonly allowsTrailingComma?: true;
  readonly status: 200 | 201 | 204;
  readonly answer?: v.GenericSchema<Answer>;
  run(call: Call<Body, Query>): Promise<NoInfer<Answer>>;
}

/** Lets TypeScript infer the types of `run` from the route's schemas. */
export function route<Body, Query, Answer>(row: Route<Body, Query, Answer>): Route {
  return row;
}

/** A group of routes with a common first path segment and a common error format. */
export interface AdminApi {
  readonly root: string;
  readonly routes: readonly Route[];
  errorReply(error: ServiceError, requestId: string): Reply;
}

/** Returns the request's path and query with these parameters replaced. Listings use it to link to the next page. */
export function targetWith({ target, parameters }: ParsedRequest, changed: Record<string, string>): string {
  const pairs = Object.entries({ ...Object.fromEntries(parameters), ...changed });
  return `${target.path}?${pairs.map((pair) => pair.map(percentEncode).join("=")).join("&")}`;
}

export function jsonReply(status: number, value: unknown, headers: Record<string, string> = {}): Reply {
  if (value === undefined) return { status, headers };
  return {
    status,
    headers: { "content-type": "application/json", "cache-control": "no-store", ...headers },
    body: `${JSON.stringify(value)}\n`,
  };
}
