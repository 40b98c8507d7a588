import { hmacSha256, sha256Hex } from "../base/crypto.ts";
import { Secret } from "../base/secret.ts";
import { parseTarget } from "../base/target.ts";
import { canonicalPath, canonicalQuery, canonicalRequest } from "../sigv4/canonical.ts";
import { toAmzDate } from "../sigv4/date.ts";
import { deriveSigningKey, scopeText, stringToSign } from "../sigv4/sign.ts";
import { ALGORITHM } from "../sigv4/signature.ts";
import { UsageError } from "./errors.ts";
import type { Call } from "./http.ts";
import { type Variables, variable } from "./input.ts";

export interface Signer {
  readonly accessKeyId: string;
  readonly secret: Secret;
  /** Only a pass has one. */
  readonly token: string | undefined;
  readonly region: string;
}

/** The key or pass in the variables that every AWS client reads. */
export function readSigner(variables: Variables): Signer {
  const accessKeyId = variable(variables, "AWS_ACCESS_KEY_ID");
  const secret = variable(variables, "AWS_SECRET_ACCESS_KEY");
  if (!accessKeyId || !secret) {
    throw new UsageError("Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a file that does with --env.");
  }
  return {
    accessKeyId,
    secret: new Secret(secret),
    token: variable(variables, "AWS_SESSION_TOKEN"),
    region: variable(variables, "AWS_REGION") ?? variable(variables, "AWS_DEFAULT_REGION") ?? "us-east-1",
  };
}

/** The call with a Signature Version 4 over its body and all of its headers. */
export function sign(call: Call, { host }: URL, { accessKeyId, secret, token, region }: Signer): Call {
  const now = Date.now();
  const payloadHash = sha256Hex(call.body ?? "");
  const headers = {
    ...call.headers,
    ...(token && { "x-amz-security-token": token }),
    host,
    "x-amz-content-sha256": payloadHash,
    "x-amz-date": toAmzDate(now),
  };
  const signedHeaders = Object.keys(headers).sort();
  const { path, parameters } = parseTarget(call.target);
  const canonical = canonicalRequest({
    method: call.method,
    path: canonicalPath(path),
    query: canonicalQuery(parameters),
    headers: new Map(Object.entries(headers)),
    signedHeaders,
    payloadHash,
  });

  const scope = { date: toAmzDate(now).slice(0, 8), region, service: "s3express" };
  const signature = hmacSha256(deriveSigningKey(secret, scope), stringToSign(now, scope, canonical));
  const parts = [
    `Credential=${accessKeyId}/${scopeText(scope)}`,
    `SignedHeaders=${signedHeaders.join(";")}`,
    `Signature=${signature.toString("hex")}`,
  ];
  return { ...call, headers: { ...headers, authorization: `${ALGORITHM} ${parts.join(", ")}` } };
}
