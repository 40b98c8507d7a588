// A bare Hono handler. It checks nothing, and answers with a session's XML in which only a counter changes.
import { createAdaptorServer } from "@hono/node-server";
import { Hono } from "hono";
import { listen } from "./listen.js";

const BEFORE =
  '<?xml version="1.0" encoding="UTF-8"?>\n<CreateSessionResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">' +
  `<Credentials><SessionToken>${"t".repeat(350)}</SessionToken>` +
  `<SecretAccessKey>${"s".repeat(40)}</SecretAccessKey><AccessKeyId>ASIA`;
const AFTER = "</AccessKeyId><Expiration>2030-01-01T00:00:00Z</Expiration></Credentials></CreateSessionResult>";

let count = 0;
const app = new Hono();
app.get("/:bucket", (context) => context.body(BEFORE + count++ + AFTER, 200, { "content-type": "application/xml" }));
listen(createAdaptorServer(app));
