// Runs in the browser: what a web app would do with a pass from its back end, through the unmodified SDK.
import { S3 } from "@aws-sdk/client-s3";

let s3;
let Bucket;

/** A request that CORS blocks has no status, and a page learns nothing else about it. */
function outcomeOf(call) {
  return call.catch((error) => ({ error: error.name, status: error.$metadata?.httpStatusCode }));
}

async function post({ url, fields }, filename, text) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) body.append(name, value);
  body.append("file", new File([text], filename));
  const answer = await fetch(url, { method: "POST", body });
  return { status: answer.status, text: await answer.text() };
}

globalThis.app = {
  connect(endpoint, bucket, credentials) {
    s3 = new S3({ endpoint, region: "us-east-1", credentials, maxAttempts: 1 });
    Bucket = bucket;
  },
  upload: (Key, Body) => outcomeOf(s3.putObject({ Bucket, Key, Body }).then(({ ETag }) => ETag)),
  download: (Key) => outcomeOf(s3.getObject({ Bucket, Key }).then(({ Body }) => Body.transformToString())),
  post: (form, filename, text) => outcomeOf(post(form, filename, text)),
};
