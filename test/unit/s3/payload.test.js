import { hash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { readPayload } from "../../../src/s3/payload.ts";
import { MIB } from "../../support/stores.js";
import { errorOf, refusal } from "../../support/values.js";
import { drain, headerSigned, presigned } from "./helpers.js";

const claiming = async (value) =>
  readPayload(headerSigned({ headers: { "x-amz-content-sha256": value }, body: "data" }));

test.each([
  [hash("sha256", "data"), "hashed"],
  ["UNSIGNED-PAYLOAD", "unsigned"],
  ["STREAMING-UNSIGNED-PAYLOAD-TRAILER", "unsigned-trailer"],
  ["STREAMING-AWS4-HMAC-SHA256-PAYLOAD", "signed-chunks"],
  ["STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER", "signed-trailer"],
])("%s is the mode %s, and leaves the body unread", async (value, mode) => {
  const payload = await claiming(value);
  expect(payload).toMatchObject({ mode, hash: value });
  expect(String((await drain(payload.source)).bytes)).toBe("data");
});

test.each(["", "abc", "unsigned-payload", "g".repeat(64)])("%j is no mode", async (value) => {
  await expect(claiming(value)).rejects.toMatchObject(refusal("InvalidArgument", "x-amz-content-sha256"));
});

test.each(["", "-TRAILER"])("STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD%s is refused", async (suffix) => {
  const claim = claiming(`STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD${suffix}`);
  await expect(claim).rejects.toMatchObject(refusal("NotImplemented", "ECDSA"));
});

test("a presigned URL has no signed chunks", () => {
  const request = presigned({ query: "X-Amz-Content-Sha256=STREAMING-AWS4-HMAC-SHA256-PAYLOAD" });
  expect(errorOf(() => readPayload(request))).toMatchObject(refusal("InvalidRequest", "Authorization header"));
});

describe("without x-amz-content-sha256", () => {
  test("a presigned body is unsigned", async () => {
    expect(await readPayload(presigned({ body: "data" }))).toMatchObject({
      mode: "unsigned",
      hash: "UNSIGNED-PAYLOAD",
    });
  });

  test.each([0, 4, MIB])("a body of %d bytes is hashed", async (size) => {
    const bytes = Buffer.alloc(size, "a");
    const payload = await readPayload(headerSigned({ body: size === 0 ? undefined : bytes }));
    expect(payload).toMatchObject({ mode: "hashed", hash: hash("sha256", bytes), bufferedSize: size });
  });

  test.each([
    ["declared", { headers: { "content-length": MIB + 1 }, body: "" }],
    ["found", { body: [Buffer.alloc(MIB), "a"] }],
  ])("a body that is %s to be over 1 MiB is refused", async (_how, request) => {
    const expected = refusal("InvalidRequest", "x-amz-content-sha256");
    await expect(readPayload(headerSigned(request))).rejects.toMatchObject(expected);
  });
});
