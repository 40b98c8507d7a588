// The product's services in this process, on SQLite and the disk store, as `serve` wires them.
import assert from "node:assert/strict";
import { issueSession } from "../../dist/auth/issue.js";
import { openLocalServices } from "../../dist/library/local-services.js";
import { recognizeOperation } from "../../dist/s3/operations/recognize.js";
import { parseS3Request } from "../../dist/s3/request.js";
import { DEMO_BUCKET, seedDemo } from "../../dist/server/demo.js";
import { signer } from "./requests.js";

export const HOST = "127.0.0.1:9000";
export const BUCKET = DEMO_BUCKET;

const defer = (work) => setImmediate(work);

export async function openServices(folder, onClose) {
  const { services } = await openLocalServices({ BUCKETPASS_DATA_DIR: folder }, { log: console.error }, onClose);
  return services;
}

/** All that the server does between a raw request and its handler. It throws unless the request is allowed. */
export async function validate({ authenticator, authorizer, domains }, raw) {
  const authenticated = await authenticator.authenticate(parseS3Request(raw, domains), defer, { domains });
  return authorizer.authorize(authenticated, recognizeOperation(authenticated.request), defer);
}

/** Throws unless this is the GetObject of that key, by that session. */
export function checkAuthorized({ operation, request, caller, scope }, key, { accessKeyId }) {
  assert.equal(operation.name, "GetObject");
  assert.equal(request.key, key);
  assert.equal(scope.bucket.name, BUCKET);
  assert.equal(caller.session.accessKeyId, accessKeyId);
}

/** Every string is a new one, as from a parser, so V8 has not hashed or compared it before. */
export function toRaw({ method, target, headers }) {
  const anew = (text) => Buffer.from(text, "latin1").toString("latin1");
  return {
    method,
    target: anew(target),
    headers: new Map(Object.entries(headers).map(([name, value]) => [anew(name), anew(value)])),
    body: undefined,
    sourceIp: "127.0.0.1",
    secureTransport: false,
  };
}

/** Makes the bucket, and a user whom its policy lets in. Gives a function that issues a new session of that user. */
export async function setUpIssuer(services) {
  const key = await seedDemo(services.db, {});
  const sign = signer(HOST, { accessKeyId: key.id, secretAccessKey: key.secret.reveal() });
  const call = await validate(services, toRaw(sign({ target: `/${BUCKET}?session=` })));
  return () => {
    const session = issueSession(call, services.sessionSeconds, services.now());
    const { accessKeyId, secret } = session;
    return { accessKeyId, secretAccessKey: secret.reveal(), sessionToken: services.tokens.seal(session) };
  };
}
