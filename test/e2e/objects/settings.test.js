import { beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { outcomeOf } from "../../support/outcomes.js";
import { createUser, grant, openSession, setUserPolicy } from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { copySource, ON_R2, receiptOf, useBucket } from "./helpers.js";

const managerOf = ({ bucket }) => s3Client(server, bucket.owner.key, { disableS3ExpressSessionAuth: true });

describe("a stranger in a public bucket", () => {
  const own = useBucket();

  beforeAll(async () => {
    await own.bucket.put("note", "text");
    await managerOf(own).putBucketAcl({ Bucket: own.bucket.name, ACL: "public-read" });
  });

  test.each([
    ["", 200],
    ["/note", 200],
    ["/note?partNumber=1", 206],
    ["/note?response-content-type=text/html", 400],
    ["/note?attributes", 403],
    ["/note?uploadId=x", 403],
    ["?uploads", 403],
  ])("who asks for %j gets %i", async (path, status) => {
    expect((await send(server, { target: `/${own.bucket.name}${path}` })).status).toBe(status);
  });
});

describe.skipIf(ON_R2)("in a bucket with a named key, and AES256 as its default", () => {
  const KMS = { ServerSideEncryption: "aws:kms" };
  const own = useBucket();
  let underKey;

  beforeAll(async () => {
    const { id, arn } = await adminClient(server).post("/v1/s3/kms-keys", {});
    const Action = ["kms:GenerateDataKey", "kms:Decrypt"];
    await setUserPolicy(server, own.bucket.owner, { Effect: "Allow", Action, Resource: arn });
    for (const rule of [{ SSEAlgorithm: "aws:kms", KMSMasterKeyID: id }, { SSEAlgorithm: "AES256" }]) {
      const ServerSideEncryptionConfiguration = { Rules: [{ ApplyServerSideEncryptionByDefault: rule }] };
      await managerOf(own).putBucketEncryption({ Bucket: own.bucket.name, ServerSideEncryptionConfiguration });
    }
    const headers = { "x-amz-server-side-encryption": "aws:kms", "x-amz-server-side-encryption-aws-kms-key-id": id };
    const session = await openSession(own.bucket, own.bucket.owner.key, { headers });
    underKey = s3Client(server, session, { disableS3ExpressSessionAuth: true });
  });

  test("an upload under the key takes parts only from those who have it", async () => {
    const place = own.place();
    const created = await underKey.createMultipartUpload(place);
    const upload = { ...place, UploadId: created.UploadId };
    const part = { ...upload, PartNumber: 1, Body: "text" };
    const guest = await createUser(server);
    await grant(own.bucket, guest);
    const withoutKey = s3Client(server, guest.key, { disableS3ExpressSessionAuth: true });

    expect(await outcomeOf(own.s3.uploadPart(part))).toMatchObject({ status: 400, code: "InvalidRequest" });
    expect(await outcomeOf(withoutKey.uploadPart(part))).toMatchObject({ status: 403, code: "AccessDenied" });
    expect(await underKey.uploadPart(part)).toMatchObject(KMS);

    const CopySource = copySource(await own.object("copied"));
    const copied = await own.s3.uploadPartCopy({ ...upload, PartNumber: 1, CopySource });
    const Parts = [{ PartNumber: 1, ...receiptOf(copied.CopyPartResult) }];
    expect(await outcomeOf(own.complete(upload, Parts))).toMatchObject({ status: 400, code: "InvalidRequest" });
    const completed = await underKey.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
    expect([created, copied, completed, await own.s3.headObject(place)]).toMatchObject(Array(4).fill(KMS));
    expect(await own.text(place)).toBe("copied");

    const theft = withoutKey.copyObject({ ...own.place(), CopySource: copySource(place) });
    expect(await outcomeOf(theft)).toMatchObject({ status: 403, code: "AccessDenied" });
  });

  test("an append keeps to the object's encryption, and a copy takes its writer's", async () => {
    const place = own.place();
    await underKey.putObject({ ...place, Body: "one" });
    const append = { ...place, Body: "two", WriteOffsetBytes: 3 };
    expect(await outcomeOf(own.s3.putObject(append))).toMatchObject({ status: 400 });
    expect(await underKey.putObject(append)).toMatchObject(KMS);

    const copy = own.place();
    await own.s3.copyObject({ ...copy, CopySource: copySource(place) });
    expect((await own.s3.headObject(copy)).ServerSideEncryption).toBe("AES256");
    expect(await own.text(copy)).toBe("onetwo");
  });
});
