import type * as v from "valibot";
import type { AuditRecord } from "../auth/audit.ts";
import type { IssuerServices } from "../auth/services.ts";
import type { ServiceError } from "../base/errors.ts";
import type { Reply } from "../base/http.ts";
import { percentEncode } from "../base/target.ts";
import type { Privilege } from "../db/users.ts";
import type { ParsedRequest } from "../s3/request.ts";
import type { Actor } from "./actor.ts";

/** An admin call that is authenticated, holds one of the route's privileges, and fits the route's schemas. */
export interface Call<Body = unknown, Query = unknown>
  extends Pick<IssuerServices, "db" | "store" | "evaluator" | "uploadLifetime" | "now"> {
  readonly actor: Actor;
  readonly request: ParsedRequest;
  readonly body: Body;
  readonly query: Query;
  /** The call's line in the audit log, and the headers of its answer. A route may add to both. */
  readonly audit: AuditRecord;
  readonly headers: Record<string, string>;
  /** A `:name` in the route's path. */
  param(name: string): string;
}

/** One row of the admin API. Serving, authorizing and describing the API all work from these rows. */
export interface Route<Body = unknown, Query = unknown, Answer = unknown> {
  readonly name: string;
  readonly summary: string;
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  readonly path: string;
  /** The caller must hold at least one. */
  readonly needs: readonly [Privilege, ...Privilege[]];
  readonly query?: v.GenericSchema<unknown, Query>;
  /** If the schema is `v.optional`, the body may be empty. */
  readonly body?: v.GenericSchema<unknown, Body>;
  /** Lets a comma stand before a closing brace in the body, which JSON does not. */
  readonly takesTrailingComma?: true;
  readonly status: 200 | 201 | 204;
  readonly answer?: v.GenericSchema<Answer>;
  run(call: Call<Body, Query>): Promise<NoInfer<Answer>>;
}

/** Ties the types of `run` to the row's schemas. */
export function route<Body, Query, Answer>(row: Route<Body, Query, Answer>): Route {
  return row;
}

/** A family of routes that share a first path segment and a way to write errors. */
export interface AdminApi {
  readonly root: string;
  readonly routes: readonly Route[];
  errorReply(error: ServiceError, requestId: string): Reply;
}

/** The request's own path and query, with these parameters put in: the link to a list's next page. */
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
