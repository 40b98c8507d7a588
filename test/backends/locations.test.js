import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../support/admin.js";
import { SKIP_CEPH, startCeph } from "../support/ceph.js";
import { commandLine } from "../support/cli.js";
import { createBucket, createUser, directoryBucketName, uniqueName } from "../support/provision.js";
import { keysOf, readText, s3Client } from "../support/sdk.js";
import { startServer } from "../support/server.js";

describe.skipIf(SKIP_CEPH)("a bucket that points at existing data", () => {
  let ceph, server, direct, owner, client;

  beforeAll(async () => {
    ceph = await startCeph();
    server = await startServer(ceph.variables);
    direct = s3Client({ url: ceph.endpoint }, ceph.credentials);
    owner = await createUser(server);
    client = s3Client(server, owner.key);
  });

  afterAll(async () => {
    await server?.stop();
    await ceph?.stop();
  });

  async function existingData(...keys) {
    const Bucket = uniqueName("old");
    await direct.createBucket({ Bucket });
    for (const Key of keys) await direct.putObject({ Bucket, Key, Body: `was ${Key}` });
    return Bucket;
  }

  const point = (location, admin = adminClient(server)) =>
    admin.call("POST", "/v1/s3/buckets", { name: directoryBucketName(), owner: owner.name, location });

  test("serves what lies under its prefix, and leaves it there when it is deleted", async () => {
    const old = await existingData("logs/a", "logs-2/b", "c");
    const cli = commandLine(server);
    const Bucket = directoryBucketName();
    const create = `bucket create ${Bucket} --owner ${owner.name} --location-bucket ${old} --location-prefix logs/`;
    expect((await cli.json(create)).location).toEqual({ bucket: old, prefix: "logs/" });
    expect(await readText(client, Bucket, "a")).toBe("was logs/a");
    await client.putObject({ Bucket, Key: "new", Body: "text" });
    expect(keysOf(await client.listObjectsV2({ Bucket }))).toEqual(["a", "new"]);

    await expect(client.deleteBucket({ Bucket })).rejects.toMatchObject({ name: "BucketNotEmpty" });
    await cli.json(`bucket delete ${Bucket}`);
    await expect(readText(client, Bucket, "a")).rejects.toMatchObject({ name: "NoSuchBucket" });
    expect(keysOf(await direct.listObjectsV2({ Bucket: old }))).toEqual(["c", "logs-2/b", "logs/a", "logs/new"]);
    expect(await readText(client, (await point({ bucket: old })).json.name, "logs/new")).toBe("text");
  });

  test("keeps a tab in metadata", async () => {
    const target = { Bucket: (await point({ bucket: await existingData() })).json.name, Key: "key" };
    await client.putObject({ ...target, Body: "text", Metadata: { note: "a\tb" } });
    expect((await client.headObject(target)).Metadata).toEqual({ note: "a\tb" });
  });

  test("is made only by an admin, on a place that exists and is free", async () => {
    const bucket = await existingData();
    const location = { bucket, prefix: "a/" };
    expect(await point(location, adminClient(server, owner.key))).toMatchObject({ status: 403 });
    expect(await point({ bucket, prefix: "a/../" })).toMatchObject({ status: 400, code: "InvalidArgument" });
    const misspelt = await point({ bucket: `${bucket}-not` });
    expect(misspelt).toMatchObject({ status: 503, message: expect.stringContaining("cannot be listed") });
    expect((await server.logOf(misspelt)).reason).toContain("NoSuchBucket");

    const made = await point(location);
    expect(await server.logOf(made)).toMatchObject({ status: 201, location_bucket: bucket, location_prefix: "a/" });
    expect(await point({ bucket })).toMatchObject({ status: 400, message: expect.stringContaining(made.json.name) });
  });

  test("on the whole of the server's own upstream bucket, reaches no other bucket", async () => {
    const other = await createBucket(server);
    await other.put("private", "text");
    const otherClient = s3Client(server, other.owner.key);
    await otherClient.createMultipartUpload({ Bucket: other.name, Key: "unfinished" });
    const { location } = await adminClient(server).get(`/v1/s3/buckets/${other.name}`);
    const Key = `${location.prefix}private`;
    expect(await readText(direct, ceph.bucket, Key)).toBe("text");
    await direct.putObject({ Bucket: ceph.bucket, Key: "mine", Body: "text" });

    for (const wish of [location, { ...location, bucket: ceph.bucket }]) expect((await point(wish)).status).toBe(400);
    const Bucket = (await point({ bucket: ceph.bucket })).json.name;
    for (const wish of [
      {},
      { Delimiter: "/" },
      { Delimiter: "private" },
      { Delimiter: "p" },
      { Prefix: location.prefix },
      { Prefix: "." },
    ]) {
      const listing = await client.listObjectsV2({ Bucket, ...wish });
      expect([keysOf(listing), listing.CommonPrefixes ?? []]).toEqual([wish.Prefix ? [] : ["mine"], []]);
    }
    expect((await client.listMultipartUploads({ Bucket })).Uploads ?? []).toEqual([]);

    const attempts = [
      () => client.getObject({ Bucket, Key }),
      () => client.putObject({ Bucket, Key, Body: "changed" }),
      () => client.deleteObject({ Bucket, Key }),
      () => client.createMultipartUpload({ Bucket, Key }),
      () => client.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/${Key}` }),
    ];
    for (const attempt of attempts) await expect(attempt()).rejects.toMatchObject({ name: "InvalidArgument" });
    const deletion = await client.deleteObjects({ Bucket, Delete: { Objects: [{ Key }] } }).catch((error) => error);
    expect(deletion.Errors?.[0].Code ?? deletion.name).toBe("InvalidArgument");
    expect((await other.get("private")).text).toBe("text");
  });
});
