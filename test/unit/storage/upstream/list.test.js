import fc from "fast-check";
import { expect, test } from "vitest";
import { scriptedStore } from "../../../support/upstream-store.js";

const ROOT = { bucket: "home", prefix: "" };
const FACTS = "<Size>1</Size><LastModified>2026-01-01T00:00:00Z</LastModified>";
const VISIBLE = ["!", ".bucketp", ".bucketpa/x", ".bucketpass", ".bucketpass!", ".bucketpass0", ".bucketq", "pay", "z"];
const HIDDEN = [1, 2, 3, 4, 5].map((n) => `.bucketpass/1/pay-${n}`).concat(".BucketPass/a", ".bucketpass\\a");

/** What S3 lists of these names, with no limit. */
function entriesOf(names, { prefix, delimiter, startAfter }) {
  const entries = new Map();
  for (const name of names.filter((name) => name.startsWith(prefix)).sort()) {
    const at = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
    entries.set(at < 0 ? name : name.slice(0, at + delimiter.length), at < 0);
  }
  return [...entries].filter(([name]) => name > startAfter).map(([name, isObject]) => ({ name, isObject }));
}

function storeWith(names) {
  return scriptedStore(({ origin, target }) => {
    const query = Object.fromEntries(new URL(origin + target).searchParams);
    const all = entriesOf(names, { ...query, startAfter: query["continuation-token"] ?? query["start-after"] ?? "" });
    const page = all.slice(0, Number(query["max-keys"]));
    const elements = page.map(({ name, isObject }) =>
      isObject
        ? `<Contents><Key>${name}</Key>${FACTS}</Contents>`
        : `<CommonPrefixes><Prefix>${name}</Prefix></CommonPrefixes>`,
    );
    const token = `<NextContinuationToken>${page.at(-1)?.name ?? ""}</NextContinuationToken>`;
    const truncation = `<IsTruncated>${all.length > page.length}</IsTruncated>${token}`;
    return { body: `<ListBucketResult>${truncation}${elements.join("")}</ListBucketResult>` };
  });
}

test("a listing at the root is that of its visible keys alone", async () => {
  const requests = fc.record({
    prefix: fc.constantFrom("", ".", ".bucketp", ".bucketpass", ".bucketpass/"),
    delimiter: fc.constantFrom("", "/", "p", "P", "ss", "s/", "pay", "pax"),
    startAfter: fc.constantFrom("", "", ".bucketp", ".bucketpass!", ".bucketpass/1/pay-2"),
    limit: fc.integer({ min: 1, max: 3 }),
  });
  const hidesAll = fc.asyncProperty(fc.subarray(VISIBLE), requests, async (visible, options) => {
    const { objects, commonPrefixes, resumeAfter } = await storeWith([...visible, ...HIDDEN]).store.list(ROOT, options);
    const expected = entriesOf(visible, options).map(({ name }) => name);
    const page = expected.slice(0, options.limit);
    expect([...objects.map(({ key }) => key), ...commonPrefixes].sort()).toEqual(page);
    expect(resumeAfter).toBe(expected.length > page.length ? page.at(-1) : undefined);
  });
  const examples = [
    [[".bucketpass!"], { prefix: ".bucketpass", delimiter: "pax", startAfter: "", limit: 1 }],
    [[], { prefix: "", delimiter: "p", startAfter: "", limit: 1 }],
    [[".bucketpass0"], { prefix: "", delimiter: "p", startAfter: "", limit: 1 }],
  ];
  await fc.assert(hidesAll, { seed: 1, numRuns: 400, examples });
});

test("the look beyond a page of 1,000 is a short one", async () => {
  const { store, requests } = storeWith(Array.from({ length: 1005 }, (_, n) => `k${1000 + n}`));
  expect((await store.list(ROOT, { prefix: "", delimiter: "", limit: 1000 })).resumeAfter).toBe("k1999");
  expect(requests.map(({ target }) => /max-keys=(\d+)/.exec(target)[1])).toEqual(["1000", "2"]);
});
