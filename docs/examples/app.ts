// The whole server as a fetch handler, inside a Hono app that has routes of its own.
import assert from "node:assert/strict";
import { createApp } from "bucketpass";
import { Hono } from "hono";

const bucketpass = await createApp({ BUCKETPASS_DATA_DIR: "data" });

const app = new Hono();
app.get("/_about", (c) => c.text("ours"));
app.all("*", (c) => bucketpass.fetch(c.req.raw, c.env));

assert.deepEqual(await (await app.request("/-/ready")).json(), { status: "ready" });
assert.match(await (await app.request("/photos/cat.jpg")).text(), /<Code>AccessDenied</);
await bucketpass.close();
