import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { bodyOf } from "../../../support/stores.js";
import {
  complete,
  content,
  digest,
  freshFolder,
  LOCATION,
  partsOf,
  readDigest,
  SEGMENT,
  startUpload,
  writeHalf,
} from "./helpers.js";

const [one, two, three] = ["one", "two", "three"].map((seed) => content(4 * SEGMENT, seed));
const NOTHING = Buffer.alloc(0);

test("parts survive a restart, and completion leaves their files as they are", async () => {
  const folder = freshFolder();
  const first = await folder.open();
  const upload = await startUpload(first, "a", [one, two]);
  await first.close();
  const files = () => folder.contentFiles().map((path) => [path, digest(readFileSync(path))]);
  const before = files();

  const store = await folder.open();
  await complete(store, await store.findUpload(LOCATION, "a", upload.id));
  expect(await readDigest(store, "a")).toBe(digest(Buffer.concat([one, two])));
  expect(files()).toEqual(before);
});

test("parts that are sent again, not named or empty leave no file", async () => {
  const folder = freshFolder();
  const store = await folder.open();
  const upload = await startUpload(store, "a", [one, two, NOTHING, three]);
  await store.putPart(LOCATION, upload, 1, bodyOf(two));
  expect(folder.contentFiles()).toHaveLength(4);

  await complete(store, upload, { parts: (await partsOf(store, upload)).filter(({ number }) => number !== 2) });
  expect(folder.contentFiles()).toHaveLength(2);
  expect(await readDigest(store, "a")).toBe(digest(Buffer.concat([two, three])));

  await complete(store, await startUpload(store, "a", [NOTHING]));
  expect(folder.contentFiles()).toEqual([]);
  expect(await readDigest(store, "a")).toBe(digest(NOTHING));
});

test.each([
  ["aborted", 0, (store, upload) => store.abortUpload(LOCATION, upload)],
  ["expired", 0, (store, upload) => store.expireUploads(upload.createdAt + 1)],
  ["completed", 1, complete],
])("a part that is on its way when its upload is %s leaves nothing", async (_name, filesLeft, end) => {
  const folder = freshFolder();
  const store = await folder.open();
  const upload = await startUpload(store, "a", [one]);
  const finish = await writeHalf(two, (body) => store.putPart(LOCATION, upload, 2, body));
  expect(folder.contentFiles()).toHaveLength(2);
  await end(store, upload);

  await expect(finish()).rejects.toMatchObject({ code: "NoSuchUpload" });
  expect(folder.contentFiles()).toHaveLength(filesLeft);
  expect(folder.connect().prepare("SELECT * FROM upload_parts").all()).toEqual([]);
});

test("the uploads of one key are listed by age, even if the clock stands still or goes back", async () => {
  let time;
  const store = await freshFolder().open(undefined, () => time);
  const uploads = [];
  for (time of [5000, 5000, 5000, 1000, 9000]) uploads.push(await startUpload(store, "a", []));

  const listing = await store.listUploads(LOCATION, { prefix: "", delimiter: "", limit: 10 });
  expect(listing.uploads).toEqual(uploads);
});

test("expiry goes in batches, and spares what began at the cut-off", async () => {
  let time = 1000;
  const store = await freshFolder().open(undefined, () => time);
  for (let count = 0; count < 101; count++) await startUpload(store, "old", []);
  time = 2000;
  const young = await startUpload(store, "young", []);

  for (const expired of [100, 1, 0]) expect(await store.expireUploads(2000)).toBe(expired);
  expect(await store.findUpload(LOCATION, "young", young.id)).toEqual(young);
});
