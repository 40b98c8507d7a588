import { expect } from "vitest";
import { sendSigned } from "./signing.js";

export const INVALID = { status: 400, code: "ValidationError" };
export const AS_STS = { service: "sts", tokenHeader: "x-amz-security-token" };

/** Matches a refusal whose message holds this text. */
export const saying = (refusal, text) => ({ ...refusal, message: expect.stringContaining(text) });

export const formOf = (parameters) => String(new URLSearchParams({ Version: "2011-06-15", ...parameters }));

/** An STS call with no credentials yet. */
export function stsRequest(parameters, headers) {
  const type = { "content-type": "application/x-www-form-urlencoded" };
  return { method: "POST", target: "/", headers: { ...type, ...headers }, body: formOf(parameters) };
}

export function sendSts(server, credentials, parameters) {
  return sendSigned(server, credentials, stsRequest(parameters), AS_STS);
}

export const assuming = ({ arn }, more) => ({ Action: "AssumeRole", RoleArn: arn, RoleSessionName: "test", ...more });

/** Writes an object with credentials that were handed over, as any client without Express support does. */
export function write(bucket, session, key = "a/note") {
  const request = { method: "PUT", target: bucket.path(key), body: "new" };
  return sendSigned(bucket.server, session, request, { service: "s3", tokenHeader: "x-amz-security-token" });
}

export function look(bucket, session, prefix = "a/") {
  const request = { target: `/${bucket.name}?list-type=2&prefix=${encodeURIComponent(prefix)}` };
  return sendSigned(bucket.server, session, request, { service: "s3", tokenHeader: "x-amz-security-token" });
}
