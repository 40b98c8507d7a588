import { beforeEach, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { commandLine } from "../../support/cli.js";
import { send } from "../../support/http.js";
import { DENIED, outcomeOf } from "../../support/outcomes.js";
import { createBucket, directoryBucketName, setBucketPolicy, statement, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { keyClient, settingsOf } from "./calls.js";

const EVERYONE = { Type: "Group", URI: "http://acs.amazonaws.com/groups/global/AllUsers" };
const admin = adminClient(server);
let bucket;
let Bucket;
let s3;

const readAsStranger = () => send(server, { target: bucket.path("note") });
const setAcl = (ACL) => s3.putBucketAcl({ Bucket, ACL });

beforeEach(async () => {
  bucket = await createBucket(server);
  Bucket = bucket.name;
  s3 = keyClient(server, bucket.owner);
  await bucket.put("note", "text");
});

describe("a stranger", () => {
  test("reads and lists only while the bucket is public-read, and cannot tell a private one from none", async () => {
    const { message } = await send(server, { target: `/${directoryBucketName()}/note` });
    await setBucketPolicy(bucket, statement(bucket, { Principal: "*" }));
    expect(await readAsStranger()).toMatchObject({ ...DENIED, message });

    await setAcl("public-read");
    expect(await readAsStranger()).toMatchObject({ status: 200, text: "text" });
    for (const target of [`/${Bucket}`, `/${Bucket}?list-type=2`]) {
      expect((await send(server, { target })).text).toContain("<Key>note</Key>");
    }
    for (const target of [`/${Bucket}`, bucket.path("note")]) {
      expect((await send(server, { method: "HEAD", target })).status).toBe(200);
    }
    expect(await send(server, { target: bucket.path("missing") })).toMatchObject({ code: "NoSuchKey" });

    await setAcl("private");
    expect(await readAsStranger()).toMatchObject({ ...DENIED, message });
  });

  test("does nothing else to a public bucket", async () => {
    await setAcl("public-read");
    const before = [await bucket.contents(), await settingsOf(bucket)];
    const note = bucket.path("note");
    const requests = [
      { method: "PUT", target: note, body: "mine" },
      { method: "PUT", target: bucket.path("copy"), headers: { "x-amz-copy-source": note } },
      { method: "PUT", target: `${bucket.path("moved")}?renameObject`, headers: { "x-amz-rename-source": "note" } },
      { method: "DELETE", target: note },
      { method: "POST", target: `${note}?uploads` },
      { method: "POST", target: `/${Bucket}?delete`, body: "<Delete><Object><Key>note</Key></Object></Delete>" },
      ...["session", "uploads", "policy", "acl", "versions"].map((query) => ({ target: `/${Bucket}?${query}` })),
    ];
    expect(await Promise.all(requests.map((request) => send(server, request)))).toMatchObject(
      requests.map(() => DENIED),
    );
    expect([await bucket.contents(), await settingsOf(bucket)]).toEqual(before);
  });

  test("is not what a bad signature falls back to", async () => {
    await setAcl("public-read");
    const answer = await sendSigned(
      server,
      { ...bucket.owner.key, secretAccessKey: "wrong" },
      { target: bucket.path("note") },
    );
    expect(answer).toMatchObject({ code: "SignatureDoesNotMatch" });
  });

  test("meets a Deny for everyone, on that Deny's conditions", async () => {
    await setAcl("public-read");
    for (const [fields, status] of [
      [{ Principal: "*" }, 403],
      [{ NotPrincipal: { AWS: bucket.owner.arn } }, 403],
      [{ Principal: "*", Condition: { Bool: { "aws:SecureTransport": "false" } } }, 403],
      [{ Principal: "*", Condition: { NotIpAddress: { "aws:SourceIp": "192.0.2.0/24" } } }, 403],
      [{ Principal: "*", Condition: { NotIpAddress: { "aws:SourceIp": "127.0.0.0/8" } } }, 200],
      [{ Principal: { AWS: bucket.owner.arn } }, 200],
    ]) {
      await setBucketPolicy(bucket, statement(bucket, { Effect: "Deny", ...fields }));
      expect((await readAsStranger()).status, JSON.stringify(fields)).toBe(status);
    }
  });
});

describe("the ACL", () => {
  const putGrants = (Grants, Owner) => s3.putBucketAcl({ Bucket, AccessControlPolicy: { Owner, Grants } });

  test("can be read, changed and written back as XML, as s3cmd does", async () => {
    const { Owner, Grants } = await s3.getBucketAcl({ Bucket });
    expect(Owner).toEqual({ ID: "000000000000", DisplayName: bucket.owner.name });
    expect(Grants).toEqual([{ Grantee: { Type: "CanonicalUser", ...Owner }, Permission: "FULL_CONTROL" }]);

    const open = [...Grants, { Grantee: EVERYONE, Permission: "READ" }];
    await putGrants(open, Owner);
    expect((await s3.getBucketAcl({ Bucket })).Grants).toEqual(open);
    expect((await readAsStranger()).status).toBe(200);
    await putGrants(Grants, Owner);
    expect(await readAsStranger()).toMatchObject(DENIED);
  });

  test("is never public-read-write, nor anything else that would not hold", async () => {
    const read = { Grantee: EVERYONE, Permission: "READ" };
    const reason = { status: 400, code: "InvalidArgument", message: expect.stringContaining("replace or delete") };
    for (const [call, refusal] of [
      [() => setAcl("public-read-write"), reason],
      [() => putGrants([read, { ...read, Permission: "WRITE" }]), reason],
      [() => admin.call("PATCH", `/v1/s3/buckets/${Bucket}`, { acl: "public-read-write" }), reason],
      [() => putGrants([read, { ...read, Grantee: { Type: "CanonicalUser", ID: "other" } }]), { status: 501 }],
      [() => putGrants([read], { ID: "111111111111" }), { code: "InvalidArgument" }],
      [() => s3.putBucketAcl({ Bucket, ACL: "private", AccessControlPolicy: { Grants: [read] } }), { status: 400 }],
      [() => setAcl(undefined), { status: 400 }],
    ]) {
      expect(await outcomeOf(call()), String(call)).toMatchObject(refusal);
    }
    expect(await readAsStranger()).toMatchObject(DENIED);
  });

  test("can be set through the admin API, which logs it", async () => {
    const answer = await admin.call("PATCH", `/v1/s3/buckets/${Bucket}`, { acl: "public-read" });
    expect(answer.json).toMatchObject({ acl: "public-read", owner: bucket.owner.name });
    expect(await server.logOf(answer)).toMatchObject({ event: "admin", bucket: Bucket, acl: "public-read" });
    expect((await readAsStranger()).status).toBe(200);

    const name = uniqueName("public");
    await admin.post("/v1/s3/buckets", { name, owner: bucket.owner.name, acl: "public-read" });
    expect((await send(server, { target: `/${name}?list-type=2` })).status).toBe(200);
  });

  test("can be set from the command line", async () => {
    expect((await commandLine(server)(`bucket set-acl ${Bucket} public-read`)).stdout).toMatch(/ACL\W+public-read/);
    expect((await readAsStranger()).status).toBe(200);
  });
});
