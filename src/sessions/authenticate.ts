import { ServiceError } from "../base/errors.ts";
import type { Defer } from "../base/http.ts";
import { SESSION_KEY_PREFIX } from "../base/ids.ts";
import type { Clock } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import type { AccessKey } from "../directory/key-rows.ts";
import type { KeySecrets } from "../directory/secrets.ts";
import { type Payload, readPayload } from "../s3/payload.ts";
import type { ParsedRequest } from "../s3/request.ts";
import { checkScope, checkSignedHeaders, checkTime } from "../sigv4/rules.ts";
import type { Signature } from "../sigv4/signature.ts";
import { SignatureVerifier } from "../sigv4/verifier.ts";
import type { Facts, Session } from "../token/session.ts";
import type { Tokens } from "./tokens.ts";

const SIGNING_SERVICES = ["s3express", "s3"];

export type Caller =
  | { readonly kind: "session"; readonly session: Session }
  | { readonly kind: "key"; readonly key: AccessKey; readonly revision: number; readonly facts: Facts }
  | { readonly kind: "anonymous" };

declare const verified: unique symbol;

/** A request whose signature has been verified, or that claims to be from no one. Only this file can make one. */
export interface Authenticated<Request extends ParsedRequest = ParsedRequest> {
  readonly [verified]: true;
  readonly request: Request;
  readonly caller: Caller;
  readonly payload: Payload;
}

/** Its signature held, so unlike other failures to authenticate, this one can tell the audit log whose it was. */
export class ExpiredSession extends ServiceError {
  readonly caller: Caller;

  constructor(caller: Caller) {
    super("ExpiredToken", "The session has expired.");
    this.caller = caller;
  }
}

interface Dependencies {
  readonly tokens: Tokens;
  readonly secrets: KeySecrets;
  readonly region: string | undefined;
  readonly now: Clock;
}

/** Establishes who sent a request. What they may do is the next step's business. */
export class Authenticator {
  readonly #use: Dependencies;
  readonly #verifier = new SignatureVerifier();

  constructor(dependencies: Dependencies) {
    this.#use = dependencies;
  }

  async authenticate<Request extends ParsedRequest>(request: Request, defer: Defer): Promise<Authenticated<Request>> {
    const { secrets, region, now } = this.#use;
    const { raw, target, signature } = request;
    if (!signature) return anonymous(request);
    checkScope(signature, { services: SIGNING_SERVICES, region });
    checkSignedHeaders(signature, raw.headers);
    checkTime(signature, now());

    const { caller, secret } = await this.#claimedCaller(request, signature);
    const payload = await readPayload(request);
    const message = { method: raw.method, target, headers: raw.headers, payloadHash: payload.hash, signature };
    if (!this.#verifier.verify(message, secret)) throw signatureMismatch(payload);

    if (caller.kind === "key") secrets.noteUse(caller.key, defer);
    else if (caller.kind === "session" && now() >= caller.session.expiresAt) throw new ExpiredSession(caller);
    return { request, caller, payload } as Authenticated<Request>;
  }

  /** Who the request says it is from, and the secret that it must then have been signed with. */
  async #claimedCaller(request: ParsedRequest, signature: Signature): Promise<{ caller: Caller; secret: Secret }> {
    const { tokens, secrets, now } = this.#use;
    const token = sessionToken(request);
    if (token !== undefined) {
      const session = tokens.open(token, signature.accessKeyId);
      return { caller: { kind: "session", session }, secret: session.secret };
    }
    if (signature.accessKeyId.startsWith(SESSION_KEY_PREFIX)) {
      throw new ServiceError("InvalidAccessKeyId", "A session's access key id needs its x-amz-s3session-token.");
    }

    const usable = await secrets.findUsable(signature.accessKeyId);
    if (!usable) throw new ServiceError("InvalidAccessKeyId", "The access key is unknown, inactive or expired.");
    const { key, revision, secret } = usable;
    return { caller: { kind: "key", key, revision, facts: factsOf(request, signature, now()) }, secret };
  }
}

async function anonymous<Request extends ParsedRequest>(request: Request): Promise<Authenticated<Request>> {
  if (sessionToken(request) !== undefined) {
    throw new ServiceError("AccessDenied", "The request has a session token, but is not signed.");
  }
  return { request, caller: { kind: "anonymous" }, payload: await readPayload(request) } as Authenticated<Request>;
}

/** SDKs send a session that they opened in the first header, and one that they were handed in the second. */
function sessionToken({ headers }: ParsedRequest): string | undefined {
  const opened = headers.get("x-amz-s3session-token");
  const handed = headers.get("x-amz-security-token");
  if (opened !== undefined && handed !== undefined) {
    throw new ServiceError("InvalidRequest", "Send x-amz-s3session-token or x-amz-security-token, not both.");
  }
  return opened ?? handed;
}

function factsOf({ raw }: ParsedRequest, signature: Signature, time: number): Facts {
  return {
    time,
    sourceIp: raw.sourceIp,
    secureTransport: raw.secureTransport,
    authType: signature.place === "header" ? "REST-HEADER" : "REST-QUERY-STRING",
    signatureVersion: "AWS4-HMAC-SHA256",
    signatureAge: Math.max(time - signature.signedAt, 0),
  };
}

/** Unlike AWS's, this answer does not quote the canonical request, which holds the session token. */
function signatureMismatch({ bufferedSize }: Payload): ServiceError {
  const hint = bufferedSize ? " With curl -T, add -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD'." : "";
  return new ServiceError(
    "SignatureDoesNotMatch",
    `The signature does not match the request. Check the secret key and the signing method.${hint}`,
  );
}
