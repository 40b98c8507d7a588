import { randomBytes } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { begin, send } from "../../support/http.js";
import { crc32Of, cut, etagOf, SIGNED_CHUNK_MODES, signInChunks } from "../../support/payloads.js";
import { createBucket, openSession } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { sign, withHeaders } from "../../support/signing.js";

let bucket;
let session;

beforeAll(async () => {
  bucket = await createBucket(server);
  session = await openSession(bucket, bucket.owner.key, { prefix: "in/" });
});

const write = (key, body) => ({ method: "PUT", target: bucket.path(key), body });

describe.each(Object.entries(SIGNED_CHUNK_MODES))("%s", (_mode, { trailer }) => {
  test.each([
    { size: 0, chunkSize: 8192, pieceSize: 2 },
    { size: 100, chunkSize: 7, pieceSize: 3 },
    { size: 2_000_000, chunkSize: 65_536, pieceSize: 50_000 },
    { size: 2_000_000, chunkSize: 2_000_000, pieceSize: 50_000 },
  ])("stores the data and none of its framing: %o", async ({ size, chunkSize, pieceSize }) => {
    const data = randomBytes(size);
    const signed = await signInChunks(server, session, write("in/chunks", data), { trailer, chunkSize });
    const { status, headers } = await send(server, { ...signed, body: cut(Buffer.concat(signed.body), pieceSize) });
    expect([status, headers.etag]).toEqual([200, etagOf(data)]);
    expect(headers["x-amz-checksum-crc32"]).toBe(trailer ? crc32Of(data) : undefined);

    const stored = await bucket.get("in/chunks");
    expect([stored.body.equals(data), stored.headers["content-encoding"]]).toEqual([true, undefined]);
  });
});

describe("Expect: 100-continue", () => {
  /** Sends the body only if the server asks for it. */
  async function offer(credentials, key, headers) {
    const signed = await sign(server, credentials, withHeaders(write(key, "offered"), headers));
    const { outgoing, answer } = begin(server, withHeaders(signed, { expect: "100-continue" }));
    let invited = false;
    outgoing.once("continue", () => {
      invited = true;
      outgoing.end(signed.body);
    });
    const { status, code } = await answer;
    return { status, code, invited };
  }

  test("is answered for an upload that may go ahead", async () => {
    expect(await offer(session, "in/note")).toMatchObject({ status: 200, invited: true });
    expect((await bucket.get("in/note")).text).toBe("offered");
  });

  // A Worker has no say in this: what stands in front of it invites the body before the Worker has seen the request.
  const invited = server.runtime === "workerd";

  test.each([
    ["a wrong signature", "SignatureDoesNotMatch", () => offer({ ...session, secretAccessKey: "wrong" }, "in/no")],
    ["a key outside the prefix", "AccessDenied", () => offer(session, "out/no")],
    [
      "a ReadOnly session",
      "AccessDenied",
      async () => offer(await openSession(bucket, session, { mode: "ReadOnly" }), "in/no"),
    ],
    ["a header that is not supported", "NotImplemented", () => offer(session, "in/no", { "x-amz-tagging": "a=b" })],
    ["a malformed checksum", "InvalidRequest", () => offer(session, "in/no", { "x-amz-checksum-crc32": "x" })],
  ])(`is ${invited ? "still" : "not"} answered for %s`, async (_fault, code, attempt) => {
    const before = await bucket.listing();
    expect(await attempt()).toMatchObject({ code, invited });
    expect(await bucket.listing()).toEqual(before);
  });
});
