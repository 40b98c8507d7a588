import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { createNodeTransport } from "../../../../src/node/upstream.ts";
import { bytesOf, md5, noise } from "../../../support/stores.js";

/** Around the point where the transport stops reading ahead. */
const SIZES = [256, 257, 300, 330].map((kibibytes) => kibibytes * 1024);

/** Gives the answer's body only once the upstream has sent these bytes and closed the connection. */
async function bodyAfterClose(head, bytes) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const transport = createNodeTransport({ timeout: 50_000 });
  onTestFinished(() => transport.close().then(() => server.close()));

  const origin = `http://127.0.0.1:${server.address().port}`;
  const answer = transport.send({ method: "GET", origin, target: "/", headers: {} });
  const [socket] = await once(server, "connection");
  await once(socket, "data");
  await once(socket.end(Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\n${head}\r\n\r\n`), bytes])), "finish");
  const { body } = await answer;
  for (let turn = 0; turn < 50; turn++) await new Promise(setImmediate);
  return body;
}

for (const connection of ["close", "keep-alive"]) {
  test.each(SIZES)(`%i bytes reach a late reader whole (${connection})`, async (size) => {
    const body = await bodyAfterClose(`connection: ${connection}\r\ncontent-length: ${size}`, noise(size));
    expect(md5(await bytesOf(body))).toBe(md5(noise(size)));
  });

  test.each(SIZES)(`%i bytes of more fail a late reader (${connection})`, async (size) => {
    const body = await bodyAfterClose(`connection: ${connection}\r\ncontent-length: ${size + 1}`, noise(size));
    await expect(bytesOf(body)).rejects.toThrow();
  });
}
