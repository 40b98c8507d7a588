// The image's health check: exits with 0 if the server in this container is ready, and otherwise prints why not.
import * as http from "node:http";
import * as https from "node:https";
import { text } from "node:stream/consumers";

const TIMEOUT_MS = 8_000;
/** @type {Record<string, string>} */
const LOOPBACK_OF = { "0.0.0.0": "127.0.0.1", "::": "::1" };

const listensOn = process.env.BUCKETPASS_HOST || "127.0.0.1";
const { get } = process.env.BUCKETPASS_TLS_CERT_FILE ? https : http;
const options = {
  host: LOOPBACK_OF[listensOn] ?? listensOn,
  port: process.env.BUCKETPASS_PORT || 9000,
  // BUCKETPASS_HOSTS does not apply to this route.
  path: "/-/ready",
  // The certificate names the public host and not this address. The request holds no secret, and stays in the container.
  rejectUnauthorized: false,
  signal: AbortSignal.timeout(TIMEOUT_MS),
};

try {
  /** @type {http.IncomingMessage} */
  const reply = await new Promise((resolve, reject) => get(options, resolve).on("error", reject));
  console.log(await text(reply));
  process.exitCode = reply.statusCode === 200 ? 0 : 1;
} catch (error) {
  console.log(String(error));
  process.exitCode = 1;
}
