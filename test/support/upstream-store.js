import * as v from "valibot";
import { openUpstreamStore } from "../../src/node/upstream.ts";
import { UPSTREAM_VARIABLES, upstreamConfig } from "../../src/settings/upstream.ts";
import { UpstreamClient } from "../../src/storage/upstream/client.ts";
import { createUpstreamStore } from "../../src/storage/upstream/store.ts";

/** Variables go by their full names, such as BUCKETPASS_UPSTREAM_BUCKET. */
export function configOf(variables) {
  const entries = Object.entries(variables).map(([name, value]) => [name.replace("BUCKETPASS_", ""), value]);
  return upstreamConfig(v.parse(v.object(UPSTREAM_VARIABLES), Object.fromEntries(entries)));
}

/** The store as Node runs it, with the events that it has logged as `logged`. */
export function storeOn(variables, changes = {}) {
  const logged = [];
  const log = (event, fields) => logged.push({ event, ...fields });
  return { ...openUpstreamStore({ ...configOf(variables), ...changes }, { now: Date.now, log }), logged };
}

/** What the contract asks and no upstream can give. */
export const UPSTREAM_LIMITS = {
  refusesKey: ({ prefix }, key) =>
    Buffer.byteLength(prefix + key) > 1024 ||
    key.includes("\0") ||
    key.split(/[/\\]/).some((segment) => segment === "." || segment === ".."),
  roughWriteTimes: true,
  unsizedInPartsFrom: 5 * 1024 ** 2,
  refusesTimeConditions: true,
};

export const VARIABLES = {
  BUCKETPASS_UPSTREAM_ENDPOINT: "https://store.invalid",
  BUCKETPASS_UPSTREAM_BUCKET: "home",
  BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: "id",
  BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: "hush",
};

/** A store with no network: `answer` gives the parts of each answer that differ from a bare 200. */
export function scriptedStore(answer, variables = {}) {
  const requests = [];
  async function send(request) {
    requests.push(request);
    const { status = 200, headers, body = "" } = await answer(request);
    const usual = { etag: '"abc"', "last-modified": new Date(0).toUTCString(), "content-length": String(body.length) };
    return { status, headers: { ...usual, ...headers }, body: Buffer.from(body) };
  }
  const client = new UpstreamClient(configOf({ ...VARIABLES, ...variables }), { send }, Date.now);
  return { store: createUpstreamStore(client, { now: Date.now, log: () => {} }), requests };
}
