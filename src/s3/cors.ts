import { splitOnce } from "../base/target.ts";
import type { CorsRule } from "./cors-rules.ts";

/** A page's request, or the one that its preflight announces. */
export interface CorsRequest {
  readonly origin: string;
  readonly method: string;
  /** The value of Access-Control-Request-Headers. */
  readonly headers?: string | undefined;
}

/** The response headers of the first rule that allows the request, if one does. */
export function corsHeaders(rules: readonly CorsRule[], request: CorsRequest): Record<string, string> | undefined {
  const { origin, method } = request;
  const names = headerNames(request.headers ?? "");
  const rule = rules.find(
    ({ origins, methods, allowedHeaders }) =>
      methods.includes(method) &&
      origins.some((pattern) => matches(pattern, origin)) &&
      names.every((name) => allowedHeaders.some((pattern) => matches(pattern.toLowerCase(), name))),
  );
  if (!rule) return undefined;

  const isOpenToAll = rule.origins.includes("*");
  const headers = {
    "access-control-allow-origin": isOpenToAll ? "*" : origin,
    "access-control-allow-credentials": isOpenToAll ? "" : "true",
    "access-control-allow-methods": rule.methods.join(", "),
    "access-control-allow-headers": names.join(", "),
    "access-control-expose-headers": rule.exposedHeaders.join(", "),
    "access-control-max-age": String(rule.maxAgeSeconds ?? ""),
  };
  return Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== ""));
}

function headerNames(list: string): string[] {
  return list
    .split(",")
    .map((name) => name.trim().toLowerCase())
    .filter((name) => name !== "");
}

function matches(pattern: string, text: string): boolean {
  if (!pattern.includes("*")) return text === pattern;
  const [start, end] = splitOnce(pattern, "*");
  return text.startsWith(start) && text.slice(start.length).endsWith(end);
}
