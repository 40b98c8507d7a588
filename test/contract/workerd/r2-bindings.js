const METHODS = ["put", "get", "head", "delete", "list", "createMultipartUpload"];
const UPLOAD_METHODS = ["uploadPart", "complete", "abort"];

/** A binding whose every subrequest goes through `intercept(method, args, proceed)`; `proceed(...args)` makes it. */
export function bindingOf(bucket, intercept) {
  function wrap(target, methods) {
    const call = (method, args) => intercept(method, args, (...passed) => target[method](...passed));
    return Object.fromEntries(methods.map((method) => [method, async (...args) => call(method, args)]));
  }
  const wrapUpload = (upload) => ({ uploadId: upload.uploadId, ...wrap(upload, UPLOAD_METHODS) });
  const binding = wrap(bucket, METHODS);
  return {
    ...binding,
    createMultipartUpload: (...args) => binding.createMultipartUpload(...args).then(wrapUpload),
    resumeMultipartUpload: (...args) => wrapUpload(bucket.resumeMultipartUpload(...args)),
  };
}

/** Adds what Cloudflare documents and local workerd leaves out: NFC names, a limit on their length, short lists. */
export function likeCloudflare(bucket, { maxBatch }) {
  return bindingOf(bucket, (method, [first, ...rest], proceed) => {
    if (method !== "list") return proceed(typeof first === "string" ? asR2Name(first) : first, ...rest);
    return proceed({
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
