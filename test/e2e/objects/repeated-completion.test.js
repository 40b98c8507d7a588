import { describe, expect, test } from "vitest";
import { outcomeOf } from "../../support/outcomes.js";
import { crc32Of } from "../../support/payloads.js";
import { ON_R2, useBucket } from "./helpers.js";

const own = useBucket();
const GONE = { status: 404, code: "NoSuchUpload" };

async function completed(input) {
  const upload = await own.upload(input);
  const parts = await own.sendParts(upload, { 1: "same" });
  await own.complete(upload, parts);
  return { upload, parts };
}

describe("CompleteMultipartUpload for an upload that has ended", () => {
  test("succeeds only for the upload that made the object, although others had the same bytes", async () => {
    const aborted = await own.upload();
    const { Key } = aborted;
    await own.sendParts(aborted, { 1: "same" });
    await own.s3.abortMultipartUpload(aborted);
    const replaced = await completed({ Key });
    const { upload, parts } = await completed({ Key });

    expect(await outcomeOf(own.complete(upload, parts))).toEqual({ status: 200 });
    for (const UploadId of [aborted.UploadId, replaced.upload.UploadId, "made-up", `${upload.UploadId}0`]) {
      expect(await outcomeOf(own.complete({ ...upload, UploadId }, parts)), UploadId).toMatchObject(GONE);
    }
  });

  test("checks a checksum, or refuses it where the store kept none", async () => {
    const { upload, parts } = await completed();
    const repeat = (text) => outcomeOf(own.complete(upload, parts, { ChecksumCRC32: crc32Of(text) }));
    const unchecked = { status: 400, code: "InvalidRequest", message: expect.stringContaining("complete already") };
    expect(await repeat("same")).toMatchObject(ON_R2 ? unchecked : { status: 200 });
    expect(await repeat("other")).toMatchObject(ON_R2 ? unchecked : { status: 400, code: "BadDigest" });
  });

  test.skipIf(ON_R2)("does not follow the object to another key", async () => {
    const { upload, parts } = await completed();
    const moved = own.place();
    await own.s3.renameObject({ ...moved, RenameSource: upload.Key });
    expect(await outcomeOf(own.complete({ ...upload, ...moved }, parts))).toMatchObject(GONE);
  });
});
