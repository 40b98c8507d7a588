const METHODS = ["put", "get", "head", "delete", "list"];

/** A binding whose every call goes through `intercept(method, args)`. */
export function bindingOf(intercept) {
  return Object.fromEntries(METHODS.map((method) => [method, async (...args) => intercept(method, args)]));
}

/** Adds what Cloudflare documents and local workerd leaves out: NFC names, a limit on their length, short lists. */
export function likeCloudflare(bucket, { maxBatch }) {
  return bindingOf((method, [first, ...rest]) => {
    if (method !== "list") return bucket[method](asR2Name(first), ...rest);
    return bucket.list({
      ...first,
      prefix: asR2Name(first.prefix),
      startAfter: first.startAfter && asR2Name(first.startAfter),
      limit: Math.min(first.limit, maxBatch),
    });
  });
}

function asR2Name(name) {
  if (Buffer.byteLength(name) > 1024) throw new Error("The specified object name is not valid. (10020)");
  return name.normalize("NFC");
}
