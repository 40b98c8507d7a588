import { existsSync, readdirSync, readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { hmacSha256, sha256Hex } from "../../../src/base/crypto.ts";
import { Secret } from "../../../src/base/secret.ts";
import { parseTarget, splitOnce } from "../../../src/base/target.ts";
import { parseSignature } from "../../../src/sigv4/parse.ts";
import { checkSignedHeaders } from "../../../src/sigv4/rules.ts";
import {
  canonicalPath,
  canonicalQuery,
  canonicalRequest,
  deriveSigningKey,
  stringToSign,
} from "../../../src/sigv4/sign.ts";
import { SignatureVerifier } from "../../../src/sigv4/verifier.ts";
import { errorOf, refusal } from "../../support/values.js";

/**
 * AWS's signing test suite is not part of this repository. SIGV4_SUITE names the folder tests/aws-signing-test-suite/v4
 * of github.com/awslabs/aws-c-auth. `.ci/run` sets it to "none" where it has no suite, and says so.
 */
const { SIGV4_SUITE, REQUIRE_ALL_TESTS } = process.env;
const BESIDE_THE_CHECKOUT = new URL("../../../../shared/sigv4-suite/v4/", import.meta.url);
const SUITE = SIGV4_SUITE ? pathToFileURL(`${SIGV4_SUITE}/`) : BESIDE_THE_CHECKOUT;
const IS_REQUIRED = SIGV4_SUITE ? SIGV4_SUITE !== "none" : REQUIRE_ALL_TESTS === "1";
const TOKEN_ADDED_AFTER_SIGNING = "post-sts-header-after";
const PLACES = ["header", "query"];

// S3 does not normalize paths, so of each pair of twins only the "-unnormalized" one applies.
const NAMES = existsSync(SUITE) ? readdirSync(SUITE).filter((name) => !name.endsWith("-normalized")) : [];
const SOUND = NAMES.filter((name) => name !== TOKEN_ADDED_AFTER_SIGNING);

/** Does the work of an HTTP parser: unfolds lines, and joins the values of a repeated header. */
function readRequest(text) {
  const [head, body] = splitOnce(text, "\n\n");
  const [requestLine, ...lines] = head.replace(/\n[ \t]+/g, " ").split("\n");
  const [, method, target] = /^(\w+) (.*) HTTP\/1\.1$/.exec(requestLine);
  const headers = new Map();
  for (const [sentName, value] of lines.map((line) => splitOnce(line, ":"))) {
    const name = sentName.toLowerCase();
    headers.set(name, headers.has(name) ? `${headers.get(name)},${value}` : value);
  }
  return { method, target: parseTarget(target), headers, payloadHash: sha256Hex(body) };
}

function loadCase(name, place) {
  const read = (file) => readFileSync(new URL(`${name}/${file}`, SUITE), "utf8");
  const context = JSON.parse(read("context.json"));
  const request = readRequest(read(`${place}-signed-request.txt`));
  return {
    context,
    secret: new Secret(context.credentials.secret_access_key),
    message: { ...request, signature: parseSignature(request.headers, request.target) },
    expected: (stage) => read(`${place}-${stage}.txt`),
  };
}

describe.skipIf(!existsSync(SUITE) && !IS_REQUIRED)("AWS's SigV4 suite", () => {
  test("is there, whole", () => {
    expect(SOUND.length).toBeGreaterThanOrEqual(30);
  });

  describe.each(SOUND.flatMap((name) => PLACES.map((place) => [name, place])))("%s, in the %s", (name, place) => {
    test("parse", () => {
      const { context, message, expected } = loadCase(name, place);
      expect(message.signature).toEqual({
        version: 4,
        place,
        accessKeyId: context.credentials.access_key_id,
        scope: {
          date: context.timestamp.slice(0, 10).replaceAll("-", ""),
          region: context.region,
          service: context.service,
        },
        signedAt: Date.parse(context.timestamp),
        lifetimeSeconds: place === "query" ? context.expiration_in_seconds : undefined,
        signedHeaders: expected("canonical-request").split("\n").at(-2).split(";"),
        value: expected("signature"),
      });
    });

    test("canonical request", () => {
      const { message, expected } = loadCase(name, place);
      const path = canonicalPath(message.target.path);
      const query = canonicalQuery(message.target.parameters);
      const { signedHeaders } = message.signature;
      expect(canonicalRequest({ ...message, path, query, signedHeaders })).toBe(expected("canonical-request"));
    });

    test("string to sign", () => {
      const { message, expected } = loadCase(name, place);
      const { signedAt, scope } = message.signature;
      expect(stringToSign(signedAt, scope, expected("canonical-request"))).toBe(expected("string-to-sign"));
    });

    test("signature", () => {
      const { message, secret, expected } = loadCase(name, place);
      const signingKey = deriveSigningKey(secret, message.signature.scope);
      expect(hmacSha256(signingKey, expected("string-to-sign")).toString("hex")).toBe(expected("signature"));
    });

    test("verify", () => {
      const { message, secret } = loadCase(name, place);
      const verifier = new SignatureVerifier();
      expect(errorOf(() => checkSignedHeaders(message.signature, message.headers))).toBeUndefined();
      expect(verifier.verify(message, secret)).toBe(true);
      expect(verifier.verify(message, new Secret("another secret"))).toBe(false);
    });
  });

  test("a token that is added to the headers after signing is refused", () => {
    const { message } = loadCase(TOKEN_ADDED_AFTER_SIGNING, "header");
    const error = errorOf(() => checkSignedHeaders(message.signature, message.headers));
    expect(error).toMatchObject(refusal("AccessDenied", "x-amz-security-token"));
  });

  test("a token that is added to the query after signing is refused", () => {
    const { message, secret } = loadCase(TOKEN_ADDED_AFTER_SIGNING, "query");
    const parameters = message.target.parameters.filter(([name]) => name !== "X-Amz-Security-Token");
    const asSigned = { ...message, target: { ...message.target, parameters } };
    expect(new SignatureVerifier().verify(message, secret)).toBe(false);
    expect(new SignatureVerifier().verify(asSigned, secret)).toBe(true);
  });
});
