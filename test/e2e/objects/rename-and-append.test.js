import { describe, expect, test } from "vitest";
import { outcomeOf } from "../../support/outcomes.js";
import { crc32Of, etagOf } from "../../support/payloads.js";
import { createBucket, createUser, grant, openSession } from "../../support/provision.js";
import { assumeRole, createRole } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { expectMissingOnR2, FAILED, FUTURE, ON_R2, PAST, soleWinner, useBucket } from "./helpers.js";

const own = useBucket();
const rename = (from, to, input) => own.s3.renameObject({ ...to, RenameSource: from.Key, ...input });
const append = (place, WriteOffsetBytes, Body, input) =>
  own.s3.putObject({ ...place, WriteOffsetBytes, Body, ...input });

describe.skipIf(ON_R2)("RenameObject", () => {
  test.each(["KEY", "/KEY", "BUCKET/KEY", "/BUCKET/KEY"])(
    "moves the object %s with all that describes it",
    async (form) => {
      const from = { ...own.place(), Key: "a b+%/ä" };
      await own.s3.putObject({ ...from, Body: "text", Metadata: { colour: "blue" } });
      const { ETag, LastModified, Metadata } = await own.s3.headObject(from);

      const to = own.place();
      await rename(from, to, { RenameSource: form.replace("BUCKET", from.Bucket).replace("KEY", encodeURI(from.Key)) });
      expect(await own.s3.headObject(to)).toMatchObject({ ETag, LastModified, Metadata });
      expect([await own.text(from), await own.text(to)]).toEqual([undefined, "text"]);
    },
  );

  test.each([
    [{ DestinationIfMatch: etagOf("to"), SourceIfMatch: etagOf("from") }, { status: 200 }],
    [{ DestinationIfModifiedSince: PAST, SourceIfUnmodifiedSince: FUTURE }, { status: 200 }],
    [{ DestinationIfMatch: etagOf("from") }, FAILED],
    [{ DestinationIfNoneMatch: "*" }, FAILED],
    [{ DestinationIfModifiedSince: FUTURE }, FAILED],
    [{ DestinationIfUnmodifiedSince: PAST }, FAILED],
    [{ SourceIfMatch: etagOf("to") }, FAILED],
    [{ SourceIfNoneMatch: "*" }, FAILED],
    [{ SourceIfModifiedSince: FUTURE }, FAILED],
    [{ SourceIfUnmodifiedSince: PAST }, FAILED],
    [{ RenameSource: "absent" }, { status: 404, code: "NoSuchKey" }],
    [{ ClientToken: "x".repeat(65) }, { status: 400, code: "InvalidArgument" }],
  ])("with %j gets %j", async (input, outcome) => {
    const [from, to] = await Promise.all([own.object("from"), own.object("to")]);
    expect(await outcomeOf(rename(from, to, input))).toMatchObject(outcome);
    const after = outcome.status === 200 ? [undefined, "from"] : ["from", "to"];
    expect([await own.text(from), await own.text(to)]).toEqual(after);
  });

  test("happens once for a client token", async () => {
    const [from, to] = [await own.object("first"), own.place()];
    const token = { ClientToken: crypto.randomUUID() };
    await rename(from, to, token);
    await own.s3.putObject({ ...from, Body: "second" });
    await rename(from, to, token);
    expect(await outcomeOf(rename(from, own.place(), token))).toMatchObject({ code: "IdempotencyParameterMismatch" });
    expect([await own.text(from), await own.text(to)]).toEqual(["second", "first"]);
  });

  test("keeps each holder's client tokens apart, and knows them again after a renewal", async () => {
    const [bucket, guest] = await Promise.all([createBucket(server), createUser(server)]);
    await grant(bucket, guest);
    const newRole = () => createRole(bucket, { trust: { users: [guest.name] } });
    const [role, otherRole] = await Promise.all([newRole(), newRole()]);
    const holders = {
      a: () => openSession(bucket, bucket.owner.key, { prefix: "a/" }),
      b: () => openSession(bucket, bucket.owner.key, { prefix: "b/" }),
      owner: () => openSession(bucket),
      guest: () => openSession(bucket, guest.key),
      role: () => assumeRole(server, guest.key, role, { RoleSessionName: crypto.randomUUID() }),
      "other-role": () => assumeRole(server, guest.key, otherRole),
    };
    function renameAs(credentials, folder, to) {
      const headers = { "x-amz-rename-source": `${folder}/from`, "x-amz-client-token": "job-1" };
      const target = `${bucket.path(`${folder}/${to}`)}?renameObject`;
      return sendSigned(server, credentials, { method: "PUT", target, headers });
    }

    for (const [folder, renew] of Object.entries(holders)) {
      await bucket.put(`${folder}/from`, "first");
      expect((await renameAs(await renew(), folder, "to")).status, folder).toBe(200);
      await bucket.put(`${folder}/from`, "second");
      expect((await renameAs(await renew(), folder, "to")).status, folder).toBe(200);
      expect((await bucket.get(`${folder}/to`)).text, folder).toBe("first");
      expect((await renameAs(await renew(), folder, "elsewhere")).code, folder).toBe("IdempotencyParameterMismatch");
    }
    expect((await renameAs(bucket.owner.key, "owner", "to")).status).toBe(200);
    expect((await bucket.get("owner/to")).text).toBe("first");
  });

  test("has one winner among callers that race for one source", async () => {
    const from = await own.object("text");
    const places = Array.from({ length: 6 }, () => own.place());
    expect(await own.text(await soleWinner(places, (to) => rename(from, to), ["NoSuchKey"]))).toBe("text");
  });
});

describe.skipIf(ON_R2)("an append", () => {
  test("makes an object and adds to it, and the checksum follows", async () => {
    const place = own.place();
    expect((await append(place, 0, "one", { Metadata: { colour: "blue" } })).Size).toBe(3);
    const { ETag, Size, ChecksumCRC32 } = await append(place, 3, ", two");
    expect([Size, ChecksumCRC32]).toEqual([8, crc32Of(", two")]);

    const described = { ETag, ChecksumCRC32: crc32Of("one, two"), Metadata: { colour: "blue" } };
    expect(await own.s3.headObject({ ...place, ChecksumMode: "ENABLED" })).toMatchObject(described);
    expect(await own.text(place)).toBe("one, two");
  });

  test.each([
    [0, "more", {}, "InvalidWriteOffset"],
    [4, "more", {}, "InvalidWriteOffset"],
    [-1, "more", {}, "InvalidArgument"],
    [3, "", { ContentLength: 0 }, "InvalidRequest"],
    [3, "more", { Metadata: { colour: "red" } }, "InvalidRequest"],
    [3, "more", { IfMatch: '"other"' }, "PreconditionFailed"],
    [3, "more", { ChecksumCRC32: crc32Of("less") }, "BadDigest"],
  ])("at %i of %j with %j gets %s", async (offset, body, input, code) => {
    const place = await own.object("one");
    expect(await outcomeOf(append(place, offset, body, input))).toMatchObject({ code });
    expect(await own.text(place)).toBe("one");
  });

  test("has one winner among writers that race for one offset", async () => {
    const place = await own.object("one");
    const winner = await soleWinner([..."abcdef"], (letter) => append(place, 3, letter), ["InvalidWriteOffset"]);
    expect(await own.text(place)).toBe(`one${winner}`);
  });
});

test.runIf(ON_R2)("R2 can neither rename nor append", async () => {
  const place = await own.object("one");
  await expectMissingOnR2(rename(place, own.place()));
  await expectMissingOnR2(append(place, 3, "more"));
  expect(await own.text(place)).toBe("one");
});
