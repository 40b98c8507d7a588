// Parses a bucket's CORS rules, and matches requests against them.
import { ServiceError } from "../base/errors.ts";
import { splitOnce } from "../base/target.ts";
import type { XmlElements } from "./xml.ts";
import { malformedXml, type XmlNode } from "./xml-body.ts";

const MAX_RULES = 100;
const MAX_ID_LENGTH = 255;
const MAX_AGE_SECONDS = 2 ** 31 - 1;
const METHODS = ["GET", "HEAD", "PUT", "POST", "DELETE"];
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** One rule, as a bucket stores it. An origin or an allowed header may hold one "*", which stands for any text. */
export interface CorsRule {
  readonly id?: string | undefined;
  readonly origins: readonly string[];
  readonly methods: readonly string[];
  readonly allowedHeaders: readonly string[];
  readonly exposedHeaders: readonly string[];
  readonly maxAgeSeconds?: number | undefined;
}

/** Reads a `<CORSConfiguration>`. Parts of a rule end up in response headers, so none may hold what a header cannot. */
export function readCorsRules(configuration: XmlNode | undefined): CorsRule[] {
  const rules = configuration?.only("CORSRule").all("CORSRule") ?? [];
  if (rules.length === 0 || rules.length > MAX_RULES) throw malformedXml(`it must have 1 to ${MAX_RULES} <CORSRule>`);
  return rules.map(readRule);
}

export function corsRuleElements(rule: CorsRule): XmlElements {
  return {
    ID: rule.id,
    AllowedOrigin: rule.origins,
    AllowedMethod: rule.methods,
    AllowedHeader: rule.allowedHeaders,
    ExposeHeader: rule.exposedHeaders,
    MaxAgeSeconds: rule.maxAgeSeconds,
  };
}

function readRule(node: XmlNode): CorsRule {
  node.only("ID", "AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader", "MaxAgeSeconds");
  const texts = (name: string) => node.all(name).map(({ text }) => text.trim());
  const rule = {
    id: node.optional("ID")?.text,
    origins: texts("AllowedOrigin").map(checkOrigin),
    methods: texts("AllowedMethod").map(checkMethod),
    allowedHeaders: texts("AllowedHeader").map(checkAllowedHeader),
    exposedHeaders: texts("ExposeHeader").map(checkExposedHeader),
    maxAgeSeconds: readMaxAge(node.optional("MaxAgeSeconds")?.text.trim()),
  };
  if (rule.origins.length === 0 || rule.methods.length === 0) {
    throw malformedXml("each <CORSRule> needs an <AllowedOrigin> and an <AllowedMethod>");
  }
  if ((rule.id ?? "").length > MAX_ID_LENGTH)
    throw invalid(`A rule's ID may have ${MAX_ID_LENGTH} characters at most.`);
  return rule;
}

function checkOrigin(origin: string): string {
  if (/^[!-~]+$/.test(origin) && !/\*.*\*/.test(origin)) return origin;
  throw invalid(`AllowedOrigin "${origin}" must be ASCII without spaces, and may have one "*" at most.`);
}

function checkMethod(method: string): string {
  if (METHODS.includes(method)) return method;
  throw invalid(`AllowedMethod "${method}" must be one of ${METHODS.join(", ")}.`);
}

function checkAllowedHeader(name: string): string {
  if (HEADER_NAME.test(name) && !/\*.*\*/.test(name)) return name;
  throw invalid(`AllowedHeader "${name}" must be one header's name, and may have one "*" at most.`);
}

function checkExposedHeader(name: string): string {
  if (HEADER_NAME.test(name) && !name.includes("*")) return name;
  throw invalid(`ExposeHeader "${name}" must be one header's name, without "*".`);
}

function readMaxAge(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) <= MAX_AGE_SECONDS) return Number(text);
  throw malformedXml(`<MaxAgeSeconds> must be a whole number from 0 to ${MAX_AGE_SECONDS}`);
}

/** A page's request, or the one that its preflight announces. */
interface CorsRequest {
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

function invalid(message: string): ServiceError {
  return new ServiceError("InvalidRequest", message);
}
