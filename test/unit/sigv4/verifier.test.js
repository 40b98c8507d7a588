import fc from "fast-check";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { hmacSha256, isSameDigest } from "../../../src/base/crypto.ts";
import { Secret } from "../../../src/base/secret.ts";
import { parseTarget, percentEncode } from "../../../src/base/target.ts";
import { parseSignature } from "../../../src/sigv4/parse.ts";
import { deriveSigningKey, stringToSign } from "../../../src/sigv4/sign.ts";
import { SignatureVerifier } from "../../../src/sigv4/verifier.ts";
import { presign, sign } from "../../support/signing.js";
import { headersOf, NOW, SEEDED } from "../../support/values.js";

// The real functions run. The spies only count their calls.
vi.mock("../../../src/base/crypto.ts", { spy: true });
vi.mock("../../../src/sigv4/sign.ts", { spy: true });
beforeEach(() => vi.resetAllMocks());

const SERVER = { url: "http://127.0.0.1:9000" };
const KEY = { accessKeyId: "AKIAEXAMPLE", secretAccessKey: "an example of a secret key" };
const SECRET = new Secret(KEY.secretAccessKey);

function toMessage({ method = "GET", target: sent, headers: fields }) {
  const headers = headersOf(fields);
  const target = parseTarget(sent);
  const payloadHash = headers.get("x-amz-content-sha256") ?? "UNSIGNED-PAYLOAD";
  return { method, target, headers, payloadHash, signature: parseSignature(headers, target) };
}

/** Signs a path and query just as they are written, as curl 7.88 does. */
function signAsTyped(typed, { region = "us-east-1", place = "header" } = {}) {
  const target = parseTarget(typed);
  const scope = { date: "20260129", region, service: "s3" };
  const canonical = `GET\n${target.path}\n${target.query}\nhost:h\n\nhost\nUNSIGNED-PAYLOAD`;
  const value = hmacSha256(deriveSigningKey(SECRET, scope), stringToSign(NOW, scope, canonical)).toString("hex");
  const signature = { place, scope, signedAt: NOW, signedHeaders: ["host"], value };
  return { method: "GET", target, headers: headersOf({ host: "h" }), payloadHash: "UNSIGNED-PAYLOAD", signature };
}

describe.each([
  ["header", sign],
  ["query", presign],
])("against @smithy/signature-v4, in the %s", (_place, signWith) => {
  const text = fc.oneof(fc.string(), fc.string({ unit: "binary" }), fc.constantFrom("", ".", "..", "a b+c", "%2F"));
  const requests = fc.record({
    method: fc.constantFrom("GET", "HEAD", "PUT", "DELETE"),
    segments: fc.array(text, { maxLength: 5 }),
    // A repeated name is refused before any signature is looked at.
    parameters: fc.uniqueArray(fc.tuple(text, text), { maxLength: 5, selector: ([name]) => name }),
    note: fc.string({ unit: fc.constantFrom(" ", "\t", ",", '"', "a", "é") }),
    body: fc.string(),
    date: fc.date({ min: new Date("2006-03-01"), max: new Date("2100-01-01"), noInvalidDate: true }),
    region: fc.stringMatching(/^[a-z0-9-]{1,20}$/),
  });

  test("what it signs verifies, and nothing else does", async () => {
    const verifier = new SignatureVerifier();
    const agrees = fc.asyncProperty(requests, async ({ method, segments, parameters, note, body, date, region }) => {
      const path = `/${segments.map(percentEncode).join("/")}`;
      const request = { method, target: `${path}?${new URLSearchParams(parameters)}`, headers: { note }, body };
      const signed = await signWith(SERVER, KEY, request, { date, region });
      expect(verifier.verify(toMessage(signed), SECRET)).toBe(true);

      const alterations = [
        { method: "POST" },
        { target: `/${signed.target}` },
        { target: `${signed.target}&added` },
        { headers: { ...signed.headers, note: `${note}x` } },
        { headers: { ...signed.headers, host: "127.0.0.1:9001" } },
        { headers: { ...signed.headers, "x-amz-content-sha256": "0".repeat(64) } },
      ];
      for (const change of alterations)
        expect(verifier.verify(toMessage({ ...signed, ...change }), SECRET)).toBe(false);
    });
    await fc.assert(agrees, SEEDED);
  });
});

describe("a target that is signed as typed", () => {
  test.each(["/b?session", "/b?prefix=a/b&list-type=2", "/b/a(1)!"])("%s verifies in the header only", (typed) => {
    expect(new SignatureVerifier().verify(signAsTyped(typed), SECRET)).toBe(true);
    expect(new SignatureVerifier().verify(signAsTyped(typed, { place: "query" }), SECRET)).toBe(false);
  });

  test.each([
    ["/b?prefix=a+b", "/b?prefix=a%2Bb"],
    ["/b?prefix=a%2Bb", "/b?prefix=a+b"],
    ["/b?prefix=a&b=", "/b?prefix=a%26b%3D"],
    ["/b/a%2520", "/b/a%20"],
    ["/b/a%20", "/b/a%2520"],
  ])("the signature of %s is no good for %s, which means something else", (typed, sent) => {
    expect(new SignatureVerifier().verify({ ...signAsTyped(typed), target: parseTarget(sent) }, SECRET)).toBe(false);
  });
});

describe("the cache of signing keys", () => {
  function derivations(verifier, message, secret = SECRET) {
    deriveSigningKey.mockClear();
    verifier.verify(message, secret);
    return deriveSigningKey.mock.calls.length;
  }

  test("saves the derivation, and never the verdict", () => {
    const verifier = new SignatureVerifier();
    const message = signAsTyped("/b/k");
    expect([derivations(verifier, message), derivations(verifier, message)]).toEqual([1, 0]);
    expect(verifier.verify({ ...message, method: "DELETE" }, SECRET)).toBe(false);
    expect(verifier.verify(message, new Secret("the key's next secret"))).toBe(false);
    expect(verifier.verify(message, SECRET)).toBe(true);
  });

  test("gives no place to a wrong signature", () => {
    const verifier = new SignatureVerifier();
    const wrong = { ...signAsTyped("/b/k"), method: "DELETE" };
    expect([derivations(verifier, wrong), derivations(verifier, wrong)]).toEqual([1, 1]);
  });

  test("holds one for each secret, and uses it for its own scope alone", () => {
    const verifier = new SignatureVerifier();
    const [east, west] = ["east", "west"].map((region) => signAsTyped("/b/k", { region }));
    expect([east, east, west, east].map((message) => derivations(verifier, message))).toEqual([1, 0, 1, 1]);
    const claimingWest = { ...east, signature: { ...east.signature, scope: west.signature.scope } };
    expect(verifier.verify(claimingWest, SECRET)).toBe(false);
  });
});

test("the verdict is that of the constant-time comparison, and of nothing else", () => {
  const right = signAsTyped("/b/k");
  expect(new SignatureVerifier().verify(right, SECRET)).toBe(true);
  expect(isSameDigest).toHaveBeenCalledExactlyOnceWith(right.signature.value, right.signature.value);

  isSameDigest.mockReturnValue(false);
  expect(new SignatureVerifier().verify(right, SECRET)).toBe(false);
  // No faster comparison turns a wrong signature away first.
  isSameDigest.mockReturnValue(true);
  expect(new SignatureVerifier().verify({ ...right, method: "DELETE" }, SECRET)).toBe(true);
});
