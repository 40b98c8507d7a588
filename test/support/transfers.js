import { once } from "node:events";
import { connect } from "node:net";
import { begin } from "./http.js";
import { sign } from "./signing.js";

/** More than the system's buffers hold, so that a download which nobody reads stays in flight. */
export const LARGE = Buffer.alloc(24 * 1024 ** 2, "large");

/** Sends the head of an upload, and leaves its body to the caller. */
export async function beginUpload(server, credentials, target, length) {
  const headers = { "content-length": String(length), "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
  const upload = begin(server, await sign(server, credentials, { method: "PUT", target, headers }));
  upload.outgoing.flushHeaders();
  return upload;
}

/** A connection that reads nothing until `rest` is called, which gives all that comes before it closes. */
export function openConnection(server) {
  const { hostname, port } = new URL(server.url);
  const socket = connect(Number(port), hostname);
  // A reset is one of the ways in which a server may hang up.
  socket.on("error", () => {});
  const closed = new Promise((resolve) => socket.once("close", resolve));
  async function rest() {
    const chunks = [];
    socket.on("data", (chunk) => chunks.push(chunk)).resume();
    await closed;
    return Buffer.concat(chunks);
  }
  return { socket, rest };
}

/** The text of a signed GET. */
export async function signedGet(server, credentials, target) {
  const { headers } = await sign(server, credentials, { target });
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  return `GET ${target} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

/** Sends a request, and waits for its answer to begin without reading it. */
export async function beginReading(server, request) {
  const connection = openConnection(server);
  connection.socket.write(request);
  await once(connection.socket, "readable");
  return connection;
}

export function bodyOf(answer) {
  return answer.subarray(answer.indexOf("\r\n\r\n") + 4);
}
