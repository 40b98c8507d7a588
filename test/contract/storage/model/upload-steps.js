import fc from "fast-check";
import { expect } from "vitest";
import { byUtf8, md5 } from "../../../support/stores.js";
import { multipartEtag } from "../cases/helpers.js";
import { anyCondition, conditionOn } from "./conditions.js";
import { anyContent, anyKey, anyListing, anySettings, expectInfo, kmsRefusal, toBody } from "./world.js";

/** One key comes up often, so that listings are cut between its uploads. */
const anyUploadKey = fc.oneof(fc.constant("a/b"), anyKey);
const anyPartNumber = fc.constantFrom(1, 2, 10_000);

/** A step on a recent upload, which may have ended. Before the first upload there is nothing for it to do. */
function onUpload({ weight, input, plan }) {
  return {
    weight,
    input: (features) => ({ age: fc.constantFrom(0, 0, 0, 1), ...input?.(features) }),
    plan(world, values) {
      const state = world.uploads.at(-1 - values.age);
      const planned = state && plan(world, state, values);
      return planned && { ...planned, refusals: [!state.isOpen && "NoSuchUpload", ...(planned.refusals ?? [])] };
    },
  };
}

function partsOf({ parts }) {
  return [...parts.values()].sort((left, right) => left.part.number - right.part.number);
}

const createUpload = {
  weight: 2,
  input: (features) => ({ key: anyUploadKey, settings: anySettings(features) }),
  plan: ({ store, location, uploads }, { key, settings }) => ({
    call: () => store.createUpload(location, key, { ...settings, checksum: undefined }),
    succeed: (upload) => uploads.push({ upload, settings, parts: new Map(), isOpen: true }),
  }),
};

const putPart = onUpload({
  weight: 6,
  input: () => ({ number: anyPartNumber, content: anyContent, isFull: fc.boolean() }),
  plan(world, { upload, settings, parts }, { number, content, isFull }) {
    const size = isFull ? world.partSize : Math.min(content.size, world.partSize);
    const { bytes, body } = toBody({ ...content, size, isSizeKnown: true });
    return {
      refusals: [kmsRefusal(world, settings)],
      call: () => world.store.putPart(world.location, upload, number, body, world.kmsKeys),
      succeed(part) {
        expect(part).toMatchObject({ number, size, etag: md5(bytes) });
        parts.set(number, { part, bytes });
      },
    };
  },
});

const listParts = onUpload({
  input: () => ({ after: fc.nat(2), limit: fc.constantFrom(1, 10_000) }),
  plan: ({ store, location }, state, { after, limit }) => ({
    call: () => store.listParts(location, state.upload, { after, limit }),
    succeed(parts) {
      const later = partsOf(state).filter(({ part }) => part.number > after);
      expect(parts).toEqual(later.slice(0, limit).map(({ part }) => part));
    },
  }),
});

const completeUpload = onUpload({
  weight: 2,
  input: (features) => ({
    leftOut: fc.option(anyPartNumber, { freq: 2 }),
    isStale: fc.constantFrom(false, false, false, true),
    condition: anyCondition(features, { conditionalComplete: ["absent", "sameEtag"] }),
  }),
  plan(world, state, { leftOut, isStale, condition }) {
    const { store, location, objects, kmsKeys, partSize } = world;
    const { upload, settings } = state;
    const offered = partsOf(state).filter(({ part }) => part.number !== leftOut);
    // The gateway lets only the last part be short.
    const named = offered.filter((each) => each.bytes.length === partSize || each === offered.at(-1));
    if (named.length === 0) return undefined;
    const parts = named.map(({ part }) => (isStale ? { ...part, etag: md5("other bytes") } : part));
    const etag = multipartEtag(parts);
    const lacksPart = world.needsAllParts && named.length < state.parts.size;
    const { conditions, refusal } = conditionOn(objects.get(upload.key), condition);
    return {
      refusals: [(isStale || lacksPart) && "InvalidPart", refusal, kmsRefusal(world, settings)],
      call: () => store.completeUpload(location, upload, { parts, etag, checksum: undefined, conditions, kmsKeys }),
      succeed(info) {
        state.isOpen = false;
        objects.set(upload.key, {
          bytes: Buffer.concat(named.map(({ bytes }) => bytes)),
          etag: info.etag,
          ...settings,
        });
        expectInfo(info, upload.key, objects.get(upload.key));
      },
    };
  },
});

const abortUpload = onUpload({
  plan: ({ store, location }, state) => ({
    call: () => store.abortUpload(location, state.upload),
    succeed() {
      state.isOpen = false;
    },
  }),
});

const listUploads = {
  weight: 2,
  input: () => ({ options: anyListing }),
  plan: (world, { options }) => ({
    call: () => pagesOfUploads(world, options),
    succeed: (pages) => expect(pages).toEqual(modelPagesOfUploads(world, options)),
  }),
};

async function pagesOfUploads({ store, location, uploads }, options) {
  const pages = [];
  let next;
  do {
    const page = await store.listUploads(location, { ...options, ...next });
    pages.push({ ids: page.uploads.map(({ id }) => id), commonPrefixes: page.commonPrefixes });
    next = page.next;
  } while (next && pages.length <= uploads.length);
  return pages;
}

function modelPagesOfUploads({ uploads }, { prefix, delimiter, limit }) {
  const entries = [];
  for (const { upload, isOpen } of uploads) {
    if (!isOpen || !upload.key.startsWith(prefix)) continue;
    const at = delimiter === "" ? -1 : upload.key.indexOf(delimiter, prefix.length);
    const entry = at === -1 ? { text: upload.key, id: upload.id } : { text: upload.key.slice(0, at + 1) };
    if (entry.id || !entries.some(({ text }) => text === entry.text)) entries.push(entry);
  }
  // The sort is stable, so the uploads of one key stay oldest first.
  entries.sort((left, right) => byUtf8(left.text, right.text));
  const pages = [];
  do {
    const page = entries.splice(0, limit);
    const commonPrefixes = page.filter(({ id }) => !id).map(({ text }) => text);
    pages.push({ ids: page.flatMap(({ id }) => id ?? []), commonPrefixes });
  } while (entries.length > 0);
  return pages;
}

export const UPLOAD_STEPS = { createUpload, putPart, listParts, completeUpload, abortUpload, listUploads };
