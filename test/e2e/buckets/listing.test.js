import { createHash, createHmac, randomInt } from "node:crypto";
import { paginateListBuckets, paginateListDirectoryBuckets } from "@aws-sdk/client-s3";
import { beforeAll, expect, test } from "vitest";
import { send, xmlText } from "../../support/http.js";
import { outcomeOf } from "../../support/outcomes.js";
import { createBucket, createUser, setUserPolicy, uniqueName } from "../../support/provision.js";
import { s3Client } from "../../support/sdk.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";
import { allow } from "./calls.js";

const LIST = "s3express:ListAllMyDirectoryBuckets";
const account = String(randomInt(1e11, 1e12));
const stem = uniqueName("list");
const ordinary = ["a", "b", "c"].map((letter) => `${stem}-${letter}`);
const db = ordinary.map((name) => `${name}--local-az1--x-s3`);
const foreign = `${stem}-foreign`;
const namesOf = ({ Buckets }) => Buckets.map(({ Name }) => Name);
let owner;
let s3;

beforeAll(async () => {
  const [lister, neighbour] = await Promise.all([createUser(server, { account }), createUser(server, { account })]);
  owner = await createUser(server, { account });
  await setUserPolicy(server, lister, allow(LIST));
  const ownerOf = (name) => (name === ordinary[0] ? owner : neighbour);
  await Promise.all([...ordinary, ...db].map((name) => createBucket(server, { name, owner: ownerOf(name) })));
  await createBucket(server, { name: foreign });
  s3 = s3Client(server, lister.key);
});

test.each([
  ["ListBuckets", paginateListBuckets, ordinary],
  ["ListDirectoryBuckets", paginateListDirectoryBuckets, db],
])("%s pages through the account's buckets of its kind", async (_name, paginate, names) => {
  const pages = [];
  for await (const page of paginate({ client: s3, pageSize: 2 }, {})) pages.push(namesOf(page));
  expect(pages).toEqual([names.slice(0, 2), names.slice(2)]);
});

test("an entry has the fields that S3 gives it", async () => {
  const CreationDate = expect.any(Date);
  const { Buckets, Owner } = await s3.listBuckets({});
  expect([Buckets[0], Owner.ID]).toEqual([{ Name: ordinary[0], CreationDate }, account]);
  expect(await s3.listBuckets({ Prefix: ordinary[1], BucketRegion: "us-east-1" })).toMatchObject({
    Buckets: [{ Name: ordinary[1], BucketRegion: "us-east-1" }],
    Prefix: ordinary[1],
  });
  const BucketArn = `arn:aws:s3express:us-east-1:${account}:bucket/${db[0]}`;
  expect((await s3.listDirectoryBuckets({ MaxDirectoryBuckets: 1 })).Buckets).toEqual([
    { Name: db[0], CreationDate, BucketRegion: "us-east-1", BucketArn },
  ]);
});

test("a filter that no bucket meets gives none, and a bad limit or token is refused", async () => {
  for (const input of [{ Prefix: "%" }, { Prefix: "\0" }, { BucketRegion: "eu-west-1" }]) {
    expect(namesOf(await s3.listBuckets(input))).toEqual([]);
  }
  for (const input of [{ MaxBuckets: 0 }, { MaxBuckets: 10_001 }, { ContinuationToken: "AA" }]) {
    expect(await outcomeOf(s3.listBuckets(input))).toMatchObject({ status: 400, code: "InvalidArgument" });
  }
});

test("an admin sees every account", async () => {
  const { key } = await createUser(server, { privileges: ["admin"] });
  expect(namesOf(await s3Client(server, key).listBuckets({ Prefix: stem }))).toEqual([...ordinary, foreign]);
});

test("without the action, an owner sees their own, and whoever owns none is refused", async () => {
  const own = s3Client(server, owner.key);
  expect(namesOf(await own.listBuckets({}))).toEqual([ordinary[0]]);
  expect(namesOf(await own.listDirectoryBuckets({}))).toEqual([]);

  const denied = (await createBucket(server)).owner;
  await setUserPolicy(server, denied, allow(LIST, { Effect: "Deny" }));
  for (const { key } of [denied, await createUser(server, { account })]) {
    for (const service of ["s3", "s3express"]) {
      expect(await sendSigned(server, key, { target: "/" }, { service })).toMatchObject({ code: "AccessDenied" });
    }
  }
});

test("a signer written from IBM's steps lists buckets, with its region string and no x-amz-content-sha256", async () => {
  const sha256 = (text) => createHash("sha256").update(text).digest("hex");
  const hmac = (key, text) => createHmac("sha256", key).update(text).digest();
  const { accessKeyId, secretAccessKey } = owner.key;
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = [time.slice(0, 8), "us-standard", "s3", "aws4_request"];

  const signedHeaders = `host:${new URL(server.url).host}\nx-amz-date:${time}\n`;
  const request = ["GET", "/", "", signedHeaders, "host;x-amz-date", sha256("")].join("\n");
  const stringToSign = ["AWS4-HMAC-SHA256", time, scope.join("/"), sha256(request)].join("\n");
  let signingKey = `AWS4${secretAccessKey}`;
  for (const part of scope) signingKey = hmac(signingKey, part);
  const authorization =
    `AWS4-HMAC-SHA256 Credential=${accessKeyId}/${scope.join("/")}, SignedHeaders=host;x-amz-date, ` +
    `Signature=${hmac(signingKey, stringToSign).toString("hex")}`;

  const { status, text } = await send(server, { target: "/", headers: { authorization, "x-amz-date": time } });
  expect([status, xmlText(text, "Name")]).toEqual([200, ordinary[0]]);
  expect(text).toContain("<ListAllMyBucketsResult ");
});
