import { createCipheriv, createHash, randomUUID } from "node:crypto";
import { freshLocation } from "../../src/s3/object.ts";

export const MIB = 1024 * 1024;

export function md5(bytes) {
  return createHash("md5").update(bytes).digest("hex");
}

/** Bytes with no period, so that a wrong offset shows. The same seed gives the same bytes. */
export function noise(size, seed = 0) {
  return createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** A VerifiedBody whose chunks take the given sizes in turn. */
export function bodyOf(content, { chunkSizes = [65_536], checksum } = {}) {
  const bytes = Buffer.from(content);
  async function* chunks() {
    for (let offset = 0, turn = 0; offset < bytes.length; turn++) {
      const end = offset + chunkSizes[turn % chunkSizes.length];
      yield new Uint8Array(bytes.subarray(offset, end));
      offset = end;
    }
  }
  return { size: bytes.length, chunks: chunks(), checksum: () => checksum };
}

/** A body that promises `size` bytes, and throws after it has yielded `sent` of them. */
export function failingBody({ size, sent, error }) {
  async function* chunks() {
    yield* bodyOf(noise(sent)).chunks;
    throw error;
  }
  return { size, chunks: chunks(), checksum: () => undefined };
}

export async function bytesOf(body) {
  if (body instanceof Uint8Array) return Buffer.from(body);
  const chunks = [];
  for await (const chunk of body) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export function byUtf8(left, right) {
  return Buffer.compare(Buffer.from(left), Buffer.from(right));
}

/** One location of a store, with the defaults that most cases want. */
export function freshBucket(store, location = freshLocation(randomUUID())) {
  const bucket = {
    store,
    location,
    put: (key, body, headers = {}) => store.put(location, key, body, { headers }),
    write: (key, content, headers) => bucket.put(key, bodyOf(content), headers),
    get: (key, range) => store.get(location, key, range),
    head: (key) => store.head(location, key),
    delete: (key) => store.delete(location, key),
    list: (options) => store.list(location, { prefix: "", delimiter: "", limit: 1000, ...options }),

    /** Gives each object its own key as content, so that a mix-up of two keys shows. */
    async fill(keys) {
      for (const key of keys) await bucket.write(key, key);
    },
    async text(key) {
      const object = await bucket.get(key);
      return object && (await bytesOf(object.body)).toString();
    },
    async keys(options) {
      const { objects } = await bucket.list(options);
      return objects.map(({ key }) => key);
    },
    /** Every page of a listing, with objects reduced to their keys. */
    async pages(options) {
      const pages = [];
      let resumeAfter;
      do {
        const page = await bucket.list({ ...options, startAfter: resumeAfter ?? options?.startAfter });
        if (resumeAfter !== undefined && page.resumeAfter === resumeAfter) throw new Error("The listing is stuck.");
        resumeAfter = page.resumeAfter;
        pages.push({ keys: page.objects.map(({ key }) => key), commonPrefixes: page.commonPrefixes, resumeAfter });
      } while (resumeAfter !== undefined);
      return pages;
    },
  };
  return bucket;
}

/** What `bucket.pages` must give, worked out in the plainest way. */
export function modelPages(keys, { prefix = "", delimiter = "", startAfter = "", limit = 1000 }) {
  const isCommonPrefix = new Map();
  for (const key of keys) {
    if (!key.startsWith(prefix)) continue;
    const at = delimiter === "" ? -1 : key.indexOf(delimiter, prefix.length);
    isCommonPrefix.set(at === -1 ? key : key.slice(0, at + delimiter.length), at !== -1);
  }
  const entries = [...isCommonPrefix.keys()].filter((entry) => byUtf8(entry, startAfter) > 0).sort(byUtf8);
  const pages = [];
  do {
    const page = entries.splice(0, limit);
    pages.push({
      keys: page.filter((entry) => !isCommonPrefix.get(entry)),
      commonPrefixes: page.filter((entry) => isCommonPrefix.get(entry)),
      resumeAfter: entries.length > 0 ? page.at(-1) : undefined,
    });
  } while (entries.length > 0);
  return pages;
}
