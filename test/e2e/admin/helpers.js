import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { promisify } from "node:util";
import { splitOnce } from "../../../src/base/target.ts";
import { adminClient } from "../../support/admin.js";
import { uniqueName } from "../../support/provision.js";
import { sendSigned } from "../../support/signing.js";

export const KEYS = "/v1/s3/access-keys";
export const OTC_CREDENTIALS = "/v3.0/OS-CREDENTIAL/credentials";
export const SVM = "db2ec036-8375-11e9-99e1-0050568e3ed9";
export const ONTAP_USERS = `/api/protocols/s3/services/${SVM}/users`;

/** Runs real curl, and gives the answer's `status`, `headers` and `json`. */
export async function curl(server, target, ...options) {
  const plain = ["--disable", "--silent", "--show-error", "--noproxy", "*", "--include"];
  const { stdout } = await promisify(execFile)("curl", [...plain, ...options, server.url + target], {
    maxBuffer: 64 * 1024 * 1024,
  });
  const [head, body] = splitOnce(stdout, "\r\n\r\n");
  const [statusLine, ...lines] = head.split("\r\n");
  const headers = lines.map((line) => splitOnce(line, ": ")).map(([name, value]) => [name.toLowerCase(), value]);
  const json = body === "" ? undefined : JSON.parse(body);
  return { status: Number(statusLine.split(" ")[1]), headers: Object.fromEntries(headers), json };
}

export function createKeylessUser(server, fields = {}) {
  return adminClient(server).post("/v1/s3/users", { name: uniqueName("user"), ...fields });
}

/** A key pair for a caller to bring, in the shape that the SDK takes. */
export function newPair() {
  return {
    accessKeyId: randomBytes(10).toString("hex").toUpperCase(),
    secretAccessKey: randomBytes(20).toString("hex"),
  };
}

export function pairOf({ access_key_id: accessKeyId, secret_access_key: secretAccessKey }) {
  return { accessKeyId, secretAccessKey };
}

/** A user's keys, without the time of their last use, which is written at a moment that no test can know. */
export async function keysOf(server, { name }) {
  const { entries } = await adminClient(server).get(`${KEYS}?user=${encodeURIComponent(name)}`);
  return entries.map(({ last_use_time: _lastUse, ...key }) => key);
}

/** Whether the server takes a signature by this key. Only someone whom it knows is told that a route does not exist. */
export async function signs(server, key) {
  return (await adminClient(server, key).call("GET", "/v1/no-such-route")).code === "NoSuchRoute";
}

/** Lists the bucket with a session, and gives the answer. */
export function useSession(bucket, session) {
  return sendSigned(bucket.server, session, { target: `/${bucket.name}?list-type=2` });
}

/** In milliseconds. */
export function lifeOf({ creation_time: created, expiry_time: expiry }) {
  return expiry === null ? null : Date.parse(expiry) - Date.parse(created);
}
