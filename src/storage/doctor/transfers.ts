// Probes of how bodies travel to the upstream and back.
import { gzipSync } from "node:zlib";
import { readBytes } from "../upstream/answers.ts";
import { readAsStored } from "../upstream/objects.ts";
import { withTrailer } from "../upstream/payload.ts";
import { SMALL_BODY_BYTES, type StreamedBody } from "../upstream/transport.ts";
import type { Scratch } from "./scratch.ts";
import { expectAccepted, expectRejected, ProbeFailure } from "./scratch.ts";

const TEXT = "Some text that is worth compressing. ".repeat(100);

/**
 * Reads the way the store does, so an upstream that decompresses objects passes if a request header can prevent that.
 */
export async function probeEncodedObjects(scratch: Scratch): Promise<void> {
  const stored = gzipSync(TEXT);
  const headers = { "content-encoding": "gzip", "content-type": "text/plain" };
  expectAccepted(await scratch.send("PUT", "encoded", { headers, body: stored }), "a write with Content-Encoding");

  const address = { bucket: "", name: `${scratch.prefix}encoded` };
  for (const [what, method, range, bytes] of [
    ["a GET", "GET", {}, stored],
    ["a HEAD", "HEAD", {}, stored],
    ["a range", "GET", { range: "bytes=2-9" }, stored.subarray(2, 10)],
  ] as const) {
    const answer = await readAsStored(scratch.client, { method, ...address, headers: range });
    const body = answer && (await readBytes(answer));
    if (answer && answer.status >= 500) throw new ProbeFailure("unknown", `${what} gets ${answer.status}`);
    const isDescribed =
      answer?.headers["content-encoding"] === "gzip" && answer.headers["content-length"] === String(bytes.length);
    if (!isDescribed || (method === "GET" && !body?.equals(bytes))) {
      throw new ProbeFailure("ignored", `${what} of a gzip-encoded object does not give it as it was stored`);
    }
  }
}

/** Sends a body that is too long to be buffered, encoded as the current settings would encode it. */
export async function probeLongWrites(scratch: Scratch): Promise<void> {
  const text = "x".repeat(SMALL_BODY_BYTES + 1);
  expectAccepted(await scratch.send("PUT", "long", { body: streamOf(text) }), "a streamed write");
  if ((await scratch.read("long")) !== text) throw new ProbeFailure("unsafe", "a streamed write stores other bytes");
}

export async function probeChecksumTrailers(scratch: Scratch): Promise<void> {
  const { body: stream, ...framing } = withTrailer({}, streamOf(TEXT));
  let framed = "";
  for await (const chunk of stream.chunks) framed += Buffer.from(chunk).toString();
  const put = (body: string) => scratch.send("PUT", "trailer", { ...framing, body });

  expectAccepted(await put(framed), "a write with a trailer");
  expectRejected(await put(framed.replace("Some", "Same")), 400, "a write with a wrong trailer");
  const { text, headers } = expectAccepted(await scratch.send("GET", "trailer"), "a plain read");
  if (text !== TEXT || headers["content-encoding"]) {
    throw new ProbeFailure("unsafe", "a write with a trailer does not read back as written");
  }
}

function streamOf(text: string): StreamedBody {
  async function* chunks() {
    yield Buffer.from(text);
  }
  return { size: text.length, chunks: chunks() };
}
