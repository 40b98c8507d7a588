// Each operation with a body: `prepare` gives its signed request, and `effect` looks at what it has done. An effect has
// the `places` in the store that were changed, a new `policy`, or a new `session`.
import { createHmac, hash } from "node:crypto";
import { xmlText } from "../../support/http.js";
import { multipart } from "../../support/payloads.js";
import { policyOf, statement } from "../../support/provision.js";
import { sendSigned, sign } from "../../support/signing.js";
import { isSession, ROLE_PREFIX } from "./rules.js";

export const PLACES = ["a", "b", "c"];
export const ROLE_SECONDS = 900;

const UNSIGNED = { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
/** A validator reads the first 24 KiB of a form before it judges anything. */
const FORM_FILE = "x".repeat(26 * 1024);

export const arnOf = (name) => `arn:aws:s3express:*:000000000000:bucket/${name}`;

export function policyDocument(world, bucketName, { user, mode, until }, Sid) {
  const Condition = {
    DateLessThan: { "aws:CurrentTime": new Date(until).toISOString() },
    ...(mode === "ReadOnly" && { StringEquals: { "s3express:SessionMode": mode } }),
  };
  return policyOf(statement({ arn: arnOf(bucketName) }, { Sid, Principal: { AWS: world.arns[user] }, Condition }));
}

export const OPERATIONS = {
  PutObject: {
    prepare: (_world, request) => signed(request, { method: "PUT", target: pathOf(request), body: "data" }),
    effect: async (world, { key }) => ({ places: await placesOf(world, key) }),
  },

  PostObject: {
    prepare: (_world, request) => signedForm(request),
    effect: async (world, { key }) => ({ places: await placesOf(world, key) }),
  },

  UploadPart: {
    async prepare(world, request) {
      const target = `${await createUpload(world, request)}&partNumber=1`;
      return signed(request, { method: "PUT", target, body: "data" });
    },
    async effect(world, { key }) {
      const { text } = await inUpstream(world, { target: `?uploads&prefix=${world.root}` });
      const places = [];
      for (const upload of text.match(/<Upload>.*?<\/Upload>/g) ?? []) {
        const name = xmlText(upload, "Key");
        if (!name.endsWith(`/${key}`)) continue;
        const parts = await inUpstream(world, { target: `/${name}?uploadId=${xmlText(upload, "UploadId")}` });
        if (parts.text.includes("<Part>")) places.push(name.split("/")[1]);
      }
      return { places };
    },
  },

  CompleteMultipartUpload: {
    async prepare(world, request) {
      const target = await createUpload(world, request);
      const { headers } = await asAdmin(world, { method: "PUT", target: `${target}&partNumber=1`, body: "data" });
      const part = `<Part><PartNumber>1</PartNumber><ETag>${headers.etag ?? '"none"'}</ETag></Part>`;
      const body = `<CompleteMultipartUpload>${part}</CompleteMultipartUpload>`;
      return signed(request, { method: "POST", target, body });
    },
    effect: async (world, { key }) => ({ places: await placesOf(world, key) }),
  },

  DeleteObjects: {
    async prepare(world, request) {
      const { key, bucketName } = request;
      await Promise.all(PLACES.map((place) => world.upstream.put(`${world.root}${place}/${key}`, "data")));
      const body = `<Delete><Object><Key>${key}</Key></Object></Delete>`;
      const headers = { "content-md5": hash("md5", body, "base64") };
      return signed(request, { method: "POST", target: `/${bucketName}?delete`, headers, body });
    },
    async effect(world, { key }) {
      const left = await placesOf(world, key);
      return { places: PLACES.filter((place) => !left.includes(place)) };
    },
  },

  PutBucketPolicy: {
    prepare(world, request) {
      const { bucketName, policy, number } = request;
      const body = JSON.stringify(policyDocument(world, bucketName, policy, `Request${number}`));
      return signed(request, { method: "PUT", target: `/${bucketName}?policy`, body });
    },
    async effect(world, { bucketName, policy, number }) {
      const { text } = await world.deployment.admin.call("GET", `/v1/s3/buckets/${bucketName}/policy`);
      return text.includes(`"Request${number}"`) ? { policy } : {};
    },
  },

  CreateSession: {
    prepare(_world, request) {
      const headers = { "x-bucketpass-prefix": request.asksForPrefix ? ROLE_PREFIX : undefined };
      const call = { target: `/${request.bucketName}?session`, headers, body: "body" };
      return signed(request, call, { tokenHeader: "x-amz-security-token" });
    },
    effect: (_world, _request, answer) => sessionIn(answer),
  },

  AssumeRole: {
    prepare(world, { server, credentials }) {
      const form = { Action: "AssumeRole", Version: "2011-06-15", RoleArn: world.arns.role, RoleSessionName: "model" };
      const body = String(new URLSearchParams({ ...form, DurationSeconds: ROLE_SECONDS }));
      const headers = { "content-type": "application/x-www-form-urlencoded" };
      const options = { service: "sts", applyChecksum: false, tokenHeader: "x-amz-security-token" };
      return sign(server, credentials, { method: "POST", target: "/", headers, body }, options);
    },
    effect: (_world, _request, answer) => sessionIn(answer),
  },
};

/** A validator serves a session's data requests by itself, and relays all else. */
export function isDataBySession({ caller, operation }) {
  return isSession(caller) && !["PutBucketPolicy", "CreateSession", "AssumeRole"].includes(operation);
}

const pathOf = ({ bucketName, key }) => `/${bucketName}/${key}`;

/** As curl signs, the signature covers the body's hash but no header says it, so the server must read the body first. */
function signed({ server, credentials, signsAsCurl }, call, options) {
  if (signsAsCurl) return sign(server, credentials, call, { ...options, applyChecksum: false });
  return sign(server, credentials, { ...call, headers: { ...call.headers, ...UNSIGNED } }, options);
}

function signedForm({ credentials: { accessKeyId, secretAccessKey, sessionToken }, bucketName, key }) {
  const date = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = [date.slice(0, 8), "us-east-1", "s3", "aws4_request"];
  const fields = Object.entries({
    key,
    "x-amz-algorithm": "AWS4-HMAC-SHA256",
    "x-amz-credential": [accessKeyId, ...scope].join("/"),
    "x-amz-date": date,
    ...(sessionToken && { "x-amz-security-token": sessionToken }),
  });
  const conditions = [{ bucket: bucketName }, ...fields.map(([name, value]) => ({ [name]: value }))];
  const policy = btoa(JSON.stringify({ expiration: new Date(Date.now() + 86_400_000), conditions }));
  const hmac = (secret, text) => createHmac("sha256", secret).update(text).digest();
  const signature = [...scope, policy].reduce(hmac, `AWS4${secretAccessKey}`).toString("hex");
  const parts = [...fields, ["policy", policy], ["x-amz-signature", signature], ["file", FORM_FILE, "file.txt"]];
  return { method: "POST", target: `/${bucketName}`, ...multipart(parts) };
}

/** Gives the upload's target. If there is no such bucket, or no database, it is that of an upload that does not exist. */
async function createUpload(world, request) {
  const { text } = await asAdmin(world, { method: "POST", target: `${pathOf(request)}?uploads` });
  const id = xmlText(text, "UploadId");
  request.lacksUpload = id === undefined;
  return `${pathOf(request)}?uploadId=${id ?? "none"}`;
}

function asAdmin({ deployment, keys }, call) {
  return sendSigned(deployment.issuer, keys.admin, call);
}

async function inUpstream({ upstream }, { target }) {
  const answer = await sendSigned(upstream.server, upstream.owner.key, { target: `/${upstream.name}${target}` });
  if (answer.status !== 200) throw new Error(`The upstream answered ${answer.status}: ${answer.text}`);
  return answer;
}

async function placesOf(world, key) {
  const { text } = await inUpstream(world, { target: `?list-type=2&prefix=${world.root}` });
  return PLACES.filter((place) => text.includes(`<Key>${world.root}${place}/${key}</Key>`));
}

function sessionIn({ text = "", headers }) {
  const [accessKeyId, secretAccessKey, sessionToken] = ["AccessKeyId", "SecretAccessKey", "SessionToken"].map((name) =>
    xmlText(text, name),
  );
  if (sessionToken === undefined) return {};
  const credentials = { accessKeyId, secretAccessKey, sessionToken };
  const expiresAt = Date.parse(xmlText(text, "Expiration"));
  return { session: { credentials, expiresAt, mode: headers["x-bucketpass-session-mode"] } };
}
