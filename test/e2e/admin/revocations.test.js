import { describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { createBucket, openSession } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { useSession } from "./helpers.js";

const revoke = (body) => adminClient(server).call("POST", "/v1/s3/revocations", body);

describe("a revocation", () => {
  test.each(["session", "user", "bucket"])("of a %s ends what is live, and nothing that comes after", async (kind) => {
    const bucket = await createBucket(server);
    const session = await openSession(bucket);
    const body = { [kind]: { session: session.accessKeyId, user: bucket.owner.name, bucket: bucket.name }[kind] };
    const { status, json } = await revoke(body);
    expect([status, json]).toEqual([201, { ...body, revocation_time: expect.stringMatching(/Z$/) }]);
    expect((await useSession(bucket, session)).message).toMatch(/revoked/);
    expect((await useSession(bucket, await openSession(bucket))).status).toBe(200);
  });

  test.each([
    [{}, 400, "InvalidArgument"],
    [{ user: "nobody", bucket: "nothing" }, 400, "InvalidArgument"],
    [{ session: "AKIAAAAAAAAAAAAAAAAA" }, 400, "InvalidArgument"],
    [{ session: "ASIASHORT" }, 400, "InvalidArgument"],
    [{ user: "nobody" }, 404, "NoSuchUser"],
    [{ bucket: "nothing" }, 404, "NoSuchBucket"],
    [{ role: "nothing" }, 404, "NoSuchRole"],
  ])("of %j is refused", async (body, status, code) => {
    expect(await revoke(body)).toMatchObject({ status, code });
  });
});
