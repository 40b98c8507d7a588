import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Secret } from "../../../src/base/secret.ts";
import { openBody } from "../../../src/s3/body.ts";
import { readPayload } from "../../../src/s3/payload.ts";
import { parseRequest } from "../../../src/s3/request.ts";
import { SignatureVerifier } from "../../../src/sigv4/verifier.ts";
import { rawRequest, SEEDED } from "../../support/values.js";
import { CUTS, cutAt, drain } from "../s3/helpers.js";

// The worked examples on the pages sigv4-streaming and sigv4-streaming-trailers of the Amazon S3 API reference.
const SECRET = new Secret("wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY");
const SIZES = [65_536, 1024, 0];
const DATA = Buffer.alloc(66_560, "a");
const EXAMPLES = {
  "signed chunks": {
    headers: { "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD", "content-length": 66_824 },
    seed: "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
    chunks: [
      "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
      "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
      "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
    ],
    trailers: [],
  },
  "a signed trailer": {
    headers: {
      "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
      "x-amz-trailer": "x-amz-checksum-crc32c",
    },
    seed: "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
    chunks: [
      "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
      "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
      "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
    ],
    trailers: [
      "x-amz-checksum-crc32c:sOO8/Q==",
      "x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435",
    ],
    checksum: { algorithm: "CRC32C", value: "sOO8/Q==" },
  },
};

function wireOf({ chunks, trailers }) {
  const heads = SIZES.map((size, index) => `${size.toString(16)};chunk-signature=${chunks[index]}`);
  return [heads[0], "a".repeat(SIZES[0]), heads[1], "a".repeat(SIZES[1]), heads[2], ...trailers, "", ""].join("\r\n");
}

function requestOf(example, body) {
  const headers = {
    host: "s3.amazonaws.com",
    "content-encoding": "aws-chunked",
    "x-amz-date": "20130524T000000Z",
    "x-amz-decoded-content-length": DATA.length,
    "x-amz-storage-class": "REDUCED_REDUNDANCY",
    ...example.headers,
  };
  const credential = "AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request";
  const names = Object.keys(headers).sort().join(";");
  headers.authorization = `AWS4-HMAC-SHA256 Credential=${credential},SignedHeaders=${names},Signature=${example.seed}`;
  return parseRequest(rawRequest({ method: "PUT", target: "/examplebucket/chunkObject.txt", headers, body }));
}

async function open(request) {
  const chain = new SignatureVerifier().chainFrom(request.signature, SECRET);
  return openBody(request, { ...(await readPayload(request)), chain }, DATA.length);
}

describe.each(Object.entries(EXAMPLES))("AWS's example of %s", (_name, example) => {
  const wire = wireOf(example);

  test("has a seed signature that verifies", () => {
    const message = { ...requestOf(example), method: "PUT", payloadHash: example.headers["x-amz-content-sha256"] };
    expect(new SignatureVerifier().verify(message, SECRET)).toBe(true);
  });

  test("comes through, however it is cut", async () => {
    const comesThrough = fc.asyncProperty(CUTS, async (cuts) => {
      const body = await open(requestOf(example, cutAt(wire, cuts)));
      const { bytes, error } = await drain(body.chunks);
      expect([bytes.equals(DATA), error, body.checksum()]).toEqual([true, undefined, example.checksum]);
    });
    await fc.assert(comesThrough, { ...SEEDED, numRuns: 30 });
  });

  test("is never whole once any byte of its framing, or a byte of its data, has changed", async () => {
    for (let at = 0; at < wire.length; at++) {
      if (at >= 5 && wire.startsWith("a".repeat(10), at - 5)) continue;
      const changed = `${wire.slice(0, at)}${wire[at] === "7" ? "8" : "7"}${wire.slice(at + 1)}`;
      const { bytes, error } = await drain((await open(requestOf(example, changed))).chunks);
      expect(error?.status, `byte ${at}`).toBeLessThan(500);
      expect(bytes.length).toBeLessThan(DATA.length);
    }
  });

  test("flows before its first chunk has ended", async () => {
    const body = await open(requestOf(example, wire.slice(0, 1000)));
    expect((await drain(body.chunks)).bytes).toHaveLength(1000 - wire.indexOf("\n") - 1);
  });

  test("cannot be read without its chain", async () => {
    const request = requestOf(example, wire);
    const payload = await readPayload(request);
    expect(() => openBody(request, payload, DATA.length)).toThrow("authenticated");
  });
});
