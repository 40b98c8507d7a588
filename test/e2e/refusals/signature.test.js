import { hash } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { begin, send } from "../../support/http.js";
import { expectRefusal, MISMATCH } from "../../support/outcomes.js";
import { awsChunked, crc32Of, PAYLOAD_MODES, SIGNED_CHUNK_MODES, signInChunks } from "../../support/payloads.js";
import { createBucket, openSession, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned, sign, withHeaders } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";

let bucket;
let session;

beforeAll(async () => {
  bucket = await createBucket(server);
  session = await openSession(bucket);
});

const write = (payload = { body: "new" }) => ({ method: "PUT", target: bucket.path("note"), ...payload });

/** Both requests are ready to send, and aim at an object that exists. */
async function expectOnlySound(sound, faulty, refusal) {
  await bucket.put("note", "old");
  const state = bucket.contents;
  await expectRefusal({ faulty: () => send(server, faulty), sound: () => send(server, sound), state, ...refusal });
}

// signing/write-routes.test.js tries a wrong secret in every payload mode on every write route.
describe("a bad signature fails", () => {
  test.each([
    ["cut short", /.$/, ""],
    ["too long", /$/, "00"],
    ["not hex", /.$/, "z"],
  ])("when it is %s", async (_fault, part, replacement) => {
    const sound = await sign(server, session, write());
    const authorization = sound.headers.authorization.replace(part, replacement);
    await expectOnlySound(sound, withHeaders(sound, { authorization }), MISMATCH);
  });
});

describe("header and query credentials mixed, or either one partial, fail", () => {
  test("both, each valid in itself", async () => {
    const presigned = await presign(server, session, write());
    await expectOnlySound(presigned, await sign(server, session, presigned), { status: 400, code: "InvalidArgument" });
  });

  test("a header with one presigning parameter", async () => {
    const mixed = await sign(server, session, { ...write(), target: `${bucket.path("note")}?X-Amz-Expires=60` });
    await expectOnlySound(await sign(server, session, write()), mixed, { status: 400, code: "InvalidArgument" });
  });

  test.each(["Credential", "SignedHeaders", "Signature"])("a header without %s", async (part) => {
    const sound = await sign(server, session, write());
    const parts = sound.headers.authorization.replace("AWS4-HMAC-SHA256 ", "").split(", ");
    const authorization = `AWS4-HMAC-SHA256 ${parts.filter((text) => !text.startsWith(`${part}=`)).join(", ")}`;
    const refusal = { status: 400, code: "AuthorizationHeaderMalformed" };
    await expectOnlySound(sound, withHeaders(sound, { authorization }), refusal);
  });

  test.each(["Algorithm", "Credential", "Date", "Expires", "SignedHeaders", "Signature"])(
    "a query without X-Amz-%s",
    async (part) => {
      const sound = await presign(server, session, write());
      const target = sound.target.replace(new RegExp(`X-Amz-${part}=[^&]*`), "");
      await expectOnlySound(sound, { ...sound, target }, { status: 400, code: "AuthorizationQueryParametersError" });
    },
  );
});

describe("an x-amz-* or x-bucketpass-* header added after signing fails; Host must be signed", () => {
  describe.each([
    ["in a header", sign],
    ["in the query", presign],
  ])("with the signature %s", (_place, signer) => {
    test.each(["x-amz-meta-added", "X-Amz-Acl", "x-amz-copy-source", "x-bucketpass-prefix"])("%s", async (name) => {
      const sound = await signer(server, session, write());
      const refusal = { status: 403, code: "AccessDenied", message: name.toLowerCase() };
      await expectOnlySound(sound, withHeaders(sound, { [name]: "private" }), refusal);
    });

    test("Host", async () => {
      const request = write({ headers: { "content-type": "text/plain" }, body: "new" });
      const hostless = await signer(server, session, request, { unsigned: ["host"] });
      const refusal = { status: 403, code: "AccessDenied", message: "Host" };
      await expectOnlySound(await signer(server, session, request), hostless, refusal);
    });
  });
});

describe("a wrong body hash, chunk signature, trailer or length, or a cut connection, leaves the old object whole", () => {
  const plainWith = (headers) => ({ headers, body: "new" });
  const framedWith = (headers) => withHeaders(awsChunked("new"), headers);
  const trailing = (...trailers) => awsChunked("new", { trailers });
  const rightTrailer = `x-amz-checksum-crc32:${crc32Of("new")}`;

  test.each([
    ["SHA-256", "XAmzContentSHA256Mismatch", plainWith({ "x-amz-content-sha256": hash("sha256", "other") })],
    ["SHA-256 of an empty body", "XAmzContentSHA256Mismatch", { ...PAYLOAD_MODES["hex digest"]("other"), body: "" }],
    ["Content-MD5", "BadDigest", plainWith({ "content-md5": hash("md5", "other", "base64") })],
    ["CRC32 header", "BadDigest", plainWith({ "x-amz-checksum-crc32": crc32Of("other") })],
    ["CRC32 header, that of nothing", "BadDigest", plainWith({ "x-amz-checksum-crc32": crc32Of("") })],
    ["trailer value", "BadDigest", trailing(`x-amz-checksum-crc32:${crc32Of("other")}`)],
    ["trailer on an empty body", "BadDigest", awsChunked("", { trailers: [rightTrailer] })],
    ["trailer, missing", "MalformedTrailerError", trailing()],
    ["trailer, repeated", "MalformedTrailerError", trailing(rightTrailer, rightTrailer)],
    ["trailer, unannounced", "MalformedTrailerError", trailing(rightTrailer, "x-amz-meta-late:1")],
    ["length, too small", "IncompleteBody", framedWith({ "x-amz-decoded-content-length": "2" })],
    ["length, zero", "IncompleteBody", framedWith({ "x-amz-decoded-content-length": "0" })],
    ["length, too large", "IncompleteBody", framedWith({ "x-amz-decoded-content-length": "4" })],
    ["framing, without its end", "IncompleteBody", { ...awsChunked("new"), body: ["3\r\nnew\r\n"] }],
  ])("a wrong %s", async (_fault, code, payload) => {
    const sound = await sign(server, session, write(Array.isArray(payload.body) ? awsChunked("new") : undefined));
    await expectOnlySound(sound, await sign(server, session, write(payload)), { status: 400, code });
  });

  test("a wrong trailer after several MiB", async () => {
    const data = Buffer.alloc(3 * 1024 * 1024, "new");
    const faulty = await sign(server, session, write(awsChunked(data, { trailers: [rightTrailer] })));
    await expectOnlySound(await sign(server, session, write(awsChunked(data))), faulty, {
      status: 400,
      code: "BadDigest",
    });
  });

  describe("in signed chunks", () => {
    const DATA = "a".repeat(8192) + "b".repeat(8192) + "c".repeat(100);
    const inChunks = (options, headers) => signInChunks(server, session, write({ headers, body: DATA }), options);
    const replacing = (index, from, to) => (frames) => frames.with(index, String(frames[index]).replace(from, to));
    const SIGNATURE = /[0-9a-f]{64}/;
    const ZEROS = "0".repeat(64);

    describe.each(Object.entries(SIGNED_CHUNK_MODES))("%s", (_mode, options) => {
      test.each([
        ["a wrong signature on the first chunk", replacing(0, SIGNATURE, ZEROS), MISMATCH],
        ["a wrong signature on the empty chunk", replacing(3, SIGNATURE, ZEROS), MISMATCH],
        ["a chunk without its signature", replacing(1, /;chunk-signature=\w+/, ""), MISMATCH],
        ["a changed last byte", replacing(2, /c\r\n$/, "x\r\n"), MISMATCH],
        ["two chunks swapped", ([first, second, ...rest]) => [second, first, ...rest], MISMATCH],
        ["a chunk left out", (frames) => frames.toSpliced(2, 1), MISMATCH],
        ["no empty chunk", (frames) => frames.slice(0, 3), { status: 400, code: "IncompleteBody" }],
      ])("%s", async (_fault, alter, refusal) => {
        const sound = await inChunks(options);
        await expectOnlySound(sound, { ...sound, body: alter(sound.body) }, refusal);
      });

      test("the chunks of another request", async () => {
        const [sound, other] = [await inChunks(options), await inChunks(options, { "x-amz-meta-a": "other" })];
        await expectOnlySound(sound, { ...sound, body: other.body }, MISMATCH);
      });

      test.each([-1, 1])("a length that is off by %d", async (error) => {
        const faulty = await inChunks(options, { "x-amz-decoded-content-length": String(DATA.length + error) });
        await expectOnlySound(await inChunks(options), faulty, { status: 400, code: "IncompleteBody" });
      });
    });

    test.each([
      ["a wrong trailer signature", replacing(4, SIGNATURE, ZEROS)],
      ["a trailer without its signature", replacing(4, /x-amz-trailer-signature.*\r\n/, "")],
      ["a changed trailer", replacing(4, crc32Of(DATA), crc32Of("other"))],
    ])("%s", async (_fault, alter) => {
      const sound = await inChunks({ trailer: true });
      await expectOnlySound(sound, { ...sound, body: alter(sound.body) }, MISMATCH);
    });

    test("a wrong checksum in a trailer that is signed", async () => {
      const faulty = await inChunks({ trailer: true, checksum: crc32Of("other") });
      await expectOnlySound(await inChunks({ trailer: true }), faulty, { status: 400, code: "BadDigest" });
    });

    test("a trailer in the mode that signs none", async () => {
      const sound = await inChunks();
      const body = replacing(4, /^/, `x-amz-checksum-crc32:${crc32Of(DATA)}\r\n`)(sound.body);
      await expectOnlySound(sound, { ...sound, body }, { status: 400, code: "MalformedTrailerError" });
    });
  });

  test.each(Object.keys(PAYLOAD_MODES))("a connection that is cut in a body of %s", async (mode) => {
    const key = uniqueName("cut");
    await bucket.put(key, "old");
    const request = { ...write(PAYLOAD_MODES[mode]("new".repeat(1000))), target: bucket.path(key) };

    async function sendAllButOneByte() {
      const signed = await sign(server, session, request);
      const { outgoing, answer } = begin(server, withHeaders(signed, { expect: "100-continue" }));
      const bytes = Buffer.concat([request.body].flat().map((piece) => Buffer.from(piece)));
      outgoing.once("continue", () => outgoing.write(bytes.subarray(0, -1), () => outgoing.destroy()));
      await expect(answer).rejects.toThrow();
      // No one is left to hear the refusal, but the log has it.
      return waitFor("the server to give up", () => server.logs().find((line) => line.object === key));
    }
    await expectRefusal({
      faulty: sendAllButOneByte,
      sound: () => sendSigned(server, session, request),
      state: bucket.contents,
      status: 400,
      code: "IncompleteBody",
    });
  });
});
