import { expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { createBucket, createUser, policyOf, statement } from "../../support/provision.js";
import { createRole } from "../../support/roles.js";
import { server } from "../../support/shared-server.js";
import { saying } from "../../support/sts.js";

test("a policy takes a user's id behind AIDA only, and a role's behind AROA only", async () => {
  const admin = adminClient(server);
  const [bucket, user] = await Promise.all([createBucket(server), createUser(server)]);
  const role = await createRole(bucket, { trust: {} });
  const path = `/v1/s3/buckets/${bucket.name}/policy`;
  const naming = (...AWS) => policyOf(statement(bucket, { Principal: { AWS } }));

  await admin.put(path, naming(`AIDA${user.id}`, `AROA${role.id}`));
  for (const mislabelled of [`AROA${user.id}`, `AIDA${role.id}`]) {
    const answer = await admin.call("PUT", path, naming(mislabelled));
    expect(answer).toMatchObject(saying({ code: "MalformedPolicy" }, "wrong prefix"));
  }
  expect(await admin.get(path)).toEqual(naming(user.arn, role.arn));
});
