import { expect, test } from "vitest";
import { policyToShow, policyToStore } from "../../../src/directory/policies.ts";
import { ALL, alice, buckets, namesOf, race, refused, users } from "./fixtures.js";

export function bucketCases() {
  const allowing = (AWS) => ({
    Version: "2012-10-17",
    Statement: [{ Effect: "Allow", Principal: { AWS }, Action: "s3express:CreateSession", Resource: "*" }],
  });

  test("a bucket comes back as made, and of racing calls for one name, one wins", async () => {
    const logs = await buckets.create("logs", alice);
    expect(await buckets.get("logs")).toEqual({ ...logs, owner: { id: alice.id, name: "alice" } });
    expect(await race(2, () => buckets.create("docs", alice))).toEqual(["BucketAlreadyExists", "ok"]);
    await refused(buckets.create("Logs", alice), "InvalidBucketName");
    expect(namesOf(await buckets.list(ALL))).toEqual(["docs", "logs"]);
    expect(namesOf(await buckets.list({ after: "docs", limit: 1 }))).toEqual(["logs"]);
  });

  test("a bucket made again under an old name has another id and location, and no policy", async () => {
    const old = await buckets.create("logs", alice);
    await buckets.setPolicy(old, "{}");
    await buckets.delete(old);
    await refused(buckets.get("logs"), "NoSuchBucket");
    const again = await buckets.create("logs", alice);
    expect(again.location).not.toEqual(old.location);
    await refused(buckets.setPolicy(old, "{}"), "NoSuchBucket");
    await buckets.delete(old);
    expect(await buckets.get("logs")).toMatchObject({ id: again.id, policy: undefined });
  });

  test("an owner cannot be deleted until the bucket has another in its account", async () => {
    const logs = await buckets.create("logs", alice);
    await refused(users.delete(alice), "UserOwnsBuckets");
    await refused(
      buckets.setOwner(logs, await users.create({ name: "eve", account: "111111111111" })),
      "InvalidArgument",
    );
    await buckets.setOwner(logs, await users.create({ name: "bob" }));
    await users.delete(alice);
    await refused(buckets.setOwner(logs, alice), "NoSuchUser");
    expect((await buckets.get("logs")).owner.name).toBe("bob");
  });

  test("a policy is bound to a user's id, so a new user of that name inherits nothing", async () => {
    const bob = await users.create({ name: "bob" });
    const document = allowing("arn:aws:iam::000000000000:user/bob");
    await buckets.setPolicy(await buckets.create("logs", alice), await policyToStore(document, "bucket", users));
    const { policy } = await buckets.get("logs");
    expect(JSON.parse(policy)).toEqual(allowing(`AIDA${bob.id}`));
    expect(await policyToShow(policy, users)).toEqual(document);

    await users.delete(bob);
    await users.create({ name: "bob" });
    expect(await policyToShow(policy, users)).toEqual(allowing(`AIDA${bob.id}`));
  });

  test.each([
    ["names nobody", allowing("arn:aws:iam::000000000000:user/nobody"), "There is no user"],
    ["names a user in the wrong account", allowing("arn:aws:iam::111111111111:user/alice"), "There is no user"],
    ["is over 20 KiB", allowing(Array(1500).fill("000000000000")), "20480 bytes"],
  ])("a policy that %s is refused", async (_fault, document, why) => {
    await refused(policyToStore(document, "bucket", users), "MalformedPolicy", why);
  });
}
