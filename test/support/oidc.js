import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { getRequestListener } from "@hono/node-server";
import { SignJWT } from "jose";
import { send, xmlText } from "./http.js";

export const AUDIENCE = "bucketpass";
const CONFIGURATION_PATH = "/.well-known/openid-configuration";
const KEY_TYPES = {
  ES256: ["ec", { namedCurve: "P-256" }],
  RS256: ["rsa", { modulusLength: 2048 }],
  EdDSA: ["ed25519"],
};

/** A signing key. With `kid: undefined`, neither it nor its tokens have a key id. */
export function newKey(fields = {}) {
  const header = { alg: "ES256", kid: randomUUID(), ...fields };
  const { publicKey, privateKey } = generateKeyPairSync(...KEY_TYPES[header.alg]);
  return { header, publicKey, privateKey, jwk: { ...publicKey.export({ format: "jwk" }), kid: header.kid } };
}

/**
 * An OIDC provider that can be made to go wrong: replace `keys`, `answerConfiguration` or `answerKeys`.
 * `asked` lists the URLs that it was asked for.
 */
export class FaultyProvider {
  keys = [newKey()];
  asked = [];
  answerConfiguration = () => Response.json(this.configuration);
  answerKeys = () => Response.json({ keys: this.keys.map(({ jwk }) => jwk) });

  constructor(issuer, now = Date.now) {
    this.issuer = issuer;
    this.now = now;
    this.configuration = { issuer, jwks_uri: `${issuer}/keys` };
  }

  /** How often a discovery has begun. */
  get discoveries() {
    return this.asked.filter((url) => url.endsWith(CONFIGURATION_PATH)).length;
  }

  answer(url, headers) {
    this.asked.push(url);
    if (url.endsWith(CONFIGURATION_PATH)) return this.answerConfiguration();
    // Kubernetes is as strict as this.
    const isAcceptable = new Headers(headers).get("accept")?.includes("application/jwk-set+json");
    return isAcceptable ? this.answerKeys() : new Response(null, { status: 406 });
  }

  /** A role's trust in this provider. */
  trust(fields = {}) {
    return { oidc: [{ issuer: this.issuer, audience: AUDIENCE, subject: "*", ...fields }] };
  }

  /** Sound claims, with these added, replaced or, by `undefined`, removed. */
  claims(changed = {}) {
    return { iss: this.issuer, aud: AUDIENCE, sub: "alice", exp: Math.floor(this.now() / 1000) + 300, ...changed };
  }

  token(changedClaims = {}, { header, privateKey } = this.keys[0]) {
    return new SignJWT(this.claims(changedClaims)).setProtectedHeader(header).sign(privateKey);
  }
}

/** Serves providers on loopback, over https if given `cert` and `key`. Each `add()` gives one with a new issuer. */
export async function serveProviders(tls) {
  const providers = [];
  const route = ({ url, headers }) => providers[new URL(url).pathname.split("/")[1]].answer(url, headers);
  const listener = getRequestListener(route, { overrideGlobalObjects: false });
  const server = (tls ? createTlsServer(tls, listener) : createServer(listener)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const origin = `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return {
    add() {
      providers.push(new FaultyProvider(`${origin}/${providers.length}`));
      return providers.at(-1);
    },
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}

/** Calls AssumeRoleWithWebIdentity, and gives the answer whatever it is. */
export function askWithToken(server, { arn }, token, parameters = {}) {
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  return send(server, { method: "POST", target: "/", headers, body: webIdentityForm(arn, token, parameters) });
}

export function webIdentityForm(RoleArn, WebIdentityToken, parameters = {}) {
  const fixed = { Action: "AssumeRoleWithWebIdentity", Version: "2011-06-15", RoleSessionName: "test" };
  return String(new URLSearchParams({ ...fixed, RoleArn, WebIdentityToken, ...parameters }));
}

/** A web identity's session, in the shape that the SDK takes as credentials, with the `prefix` that it was told. */
export async function signIn(server, role, token) {
  const { status, text, headers } = await askWithToken(server, role, token);
  if (status !== 200) throw new Error(`AssumeRoleWithWebIdentity got ${status}: ${text}`);
  return {
    accessKeyId: xmlText(text, "AccessKeyId"),
    secretAccessKey: xmlText(text, "SecretAccessKey"),
    sessionToken: xmlText(text, "SessionToken"),
    prefix: decodeURIComponent(headers["x-bucketpass-session-prefix"] ?? ""),
  };
}
