import { beforeAll, describe, expect, test } from "vitest";
import { send, xmlText } from "../../support/http.js";
import { DENIED, expectRefusal } from "../../support/outcomes.js";
import { askForSession, createBucket, createUser, grant, openSession } from "../../support/provision.js";
import { keysOf, s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { presign, sendSigned } from "../../support/signing.js";

const INSIDE = ["in/1", "in/2", "in/sub/3"];
let bucket;
let session;

beforeAll(async () => {
  bucket = await createBucket(server);
  await Promise.all(["a", "in", "in-x/1", ...INSIDE, "in0", "z"].map((key) => bucket.put(key, key)));
  session = await openSession(bucket, bucket.owner.key, { prefix: "in/" });
});

const state = () => bucket.listing();
const listing = (query) => ({ target: `/${bucket.name}?${new URLSearchParams({ "list-type": "2", ...query })}` });
const byUrl = async (request) => send(server, await presign(server, session, request));

describe("a session with a prefix", () => {
  test("pages through its own keys and no others", async () => {
    const s3 = s3Client(server, session);
    const seen = [];
    let ContinuationToken;
    do {
      const page = await s3.listObjectsV2({ Bucket: bucket.name, Prefix: "in/", MaxKeys: 1, ContinuationToken });
      seen.push(...keysOf(page));
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
    expect(seen).toEqual(INSIDE);
  });

  test("cannot drop the prefix on a later page, even in a presigned URL", async () => {
    const first = await byUrl(listing({ prefix: "in/", "max-keys": "1" }));
    const next = { "continuation-token": xmlText(first.text, "NextContinuationToken") };
    const sound = () => byUrl(listing({ ...next, prefix: "in/" }));
    await expectRefusal({ faulty: () => byUrl(listing(next)), sound, state, ...DENIED, message: /prefix/ });
    expect((await sound()).text.match(/(?<=<Key>)[^<]*/g)).toEqual(INSIDE.slice(1));
  });

  test.each(["GET", "PUT", "DELETE"])("presigns no %s outside it", async (method) => {
    await bucket.put("in/spare", "");
    const call = (key) => () => byUrl({ method, target: bucket.path(key), body: method === "PUT" ? "new" : undefined });
    await expectRefusal({ faulty: call("in0"), sound: call("in/spare"), state, ...DENIED });
    await bucket.delete("in/spare");
  });

  test.each(["", "in/../", "/in/"])("is not given for %j", async (prefix) => {
    expect(await askForSession(bucket, bucket.owner.key, { prefix })).toMatchObject({ code: "InvalidArgument" });
  });
});

describe("a policy on bucketpass:Prefix", () => {
  const condition = { StringLike: { "bucketpass:Prefix": "home/${aws:username}/*" } };

  test("holds each user to a home folder, live sessions included", async () => {
    const [homes, user] = await Promise.all([createBucket(server), createUser(server)]);
    const home = `home/${user.name}/`;
    const put = (credentials, key) =>
      sendSigned(server, credentials, { method: "PUT", target: homes.path(key), body: "" });
    await grant(homes, user);
    const [wide, atHome] = [await openSession(homes, user.key), await openSession(homes, user.key, { prefix: home })];

    await grant(homes, user, { condition });
    expect(await put(atHome, `${home}note`)).toMatchObject({ status: 200 });
    expect(await put(atHome, "home/other/note")).toMatchObject(DENIED);
    for (const unbounded of [wide, user.key]) expect(await put(unbounded, `${home}note`)).toMatchObject(DENIED);

    const ask = (prefix) => askForSession(homes, user.key, { prefix });
    for (const prefix of [undefined, "home/", "home/other/", home.slice(0, -1)]) {
      expect(await ask(prefix), prefix).toMatchObject(DENIED);
    }
    expect(await ask(`${home}deeper/`)).toMatchObject({ status: 200 });
  });
});
