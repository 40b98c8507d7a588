import { crc32 } from "node:zlib";
import { inPieces, mutate, pieceSizes, rearrange } from "../mutate.js";
import { ACCEPTED, demand, demandSame } from "../oracle.js";
import { AMZ_DATE, NOW, SCOPE, SIGNING_KEY, sha256, signV4 } from "../reference/signer.js";

const WORDS = [
  "\r\n",
  "\n",
  "0\r\n",
  "0\r\n\r\n",
  "1\r\na\r\n",
  ";chunk-signature=",
  ";a=b",
  "a:b\r\n",
  " ",
  "0x",
  "ffffffffffff",
];
const DATA_WORDS = ["a", "data", "\r\n", "0\r\n\r\n", "\0", "\xff", "0123456789"];
const CHECKSUM = "x-amz-checksum-crc32";
const UNSIGNED = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const SIGNED = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD";
const SIGNED_WITH_TRAILER = `${SIGNED}-TRAILER`;
const [date, region, service] = SCOPE.split("/");
const SEED = { version: 4, place: "header", signedAt: NOW, scope: { date, region, service }, value: sha256("seed") };
const HASH_OF_NOTHING = sha256("");

export function generate(random) {
  const mode = random.pick([UNSIGNED, UNSIGNED, UNSIGNED, SIGNED, SIGNED_WITH_TRAILER]);
  // Without a checksum, nothing but the framing stands between a flaw and the store.
  const hasChecksum = mode === SIGNED_WITH_TRAILER || (mode === UNSIGNED && random.oneIn(2));
  const chunks = random.list(0, random.pick([1, 3]), () => random.text(DATA_WORDS, 1, 4));
  const data = chunks.join("");
  let frames = toFrames(chunks, mode, hasChecksum);
  const flaw = random.pick(["none", "size", "order", "frame", "frame", "frame", "text", "text"]);
  const at = random.below(frames.length);
  if (flaw === "order") frames = rearrange(random, frames);
  if (flaw === "frame") frames[at] = mutate(random, frames[at], WORDS);
  const body = flaw === "text" ? mutate(random, frames.join(""), WORDS) : frames.join("");
  const size = flaw === "size" ? mutate(random, String(data.length)) : String(data.length);
  return { mode, hasChecksum, data, size, body, pieces: pieceSizes(random, body.length), isValid: flaw === "none" };
}

function toFrames(chunks, mode, hasChecksum) {
  let previous = SEED.value;
  function signNext(kind, hashes) {
    previous = signV4(`AWS4-HMAC-SHA256-${kind}\n${AMZ_DATE}\n${SCOPE}\n${previous}\n${hashes}`);
    return previous;
  }
  const frames = [...chunks, ""].map((chunk) => {
    const hashes = () => `${HASH_OF_NOTHING}\n${sha256(Buffer.from(chunk, "latin1"))}`;
    const extension = mode === UNSIGNED ? "" : `;chunk-signature=${signNext("PAYLOAD", hashes())}`;
    return `${chunk.length.toString(16)}${extension}\r\n${chunk && `${chunk}\r\n`}`;
  });
  const trailer = hasChecksum && `${CHECKSUM}:${checksumOf(chunks.join(""))}`;
  if (trailer) frames.push(`${trailer}\r\n`);
  if (mode === SIGNED_WITH_TRAILER)
    frames.push(`x-amz-trailer-signature:${signNext("TRAILER", sha256(`${trailer}\n`))}\r\n`);
  return [...frames, "\r\n"];
}

function checksumOf(data) {
  return Buffer.from(crc32(Buffer.from(data, "latin1")).toString(16).padStart(8, "0"), "hex").toString("base64");
}

export async function check(input, product) {
  const { mode, hasChecksum, size, body } = input;
  const data = await decode(input, product);
  const expected = readFrames(body, mode);
  demandSame("the data", data, expected.chunks.join(""));
  demand(/^[0-9]+$/.test(size) && Number(size) === data.length, "the data has the declared size");
  if (mode !== UNSIGNED) demandSame("the signed data", data, input.data);
  // Signing the chunks anew must give just the signatures and trailers that came with them.
  const again = readFrames(toFrames(expected.chunks, mode, hasChecksum).join(""), mode);
  demandSame("the signatures and trailers", expected.proofs, again.proofs);
  return ACCEPTED;
}

async function decode({ mode, hasChecksum, size, body, pieces }, { readPayload, openBody, SignatureChain }) {
  const headers = new Map().set("x-amz-content-sha256", mode).set("x-amz-decoded-content-length", size);
  if (hasChecksum) headers.set("x-amz-trailer", CHECKSUM);
  const request = { raw: { headers, body: inPieces(body, pieces) }, headers, signature: SEED };
  const chain = mode === UNSIGNED ? undefined : new SignatureChain(SEED, SIGNING_KEY);
  let data = "";
  try {
    for await (const piece of openBody(request, { ...readPayload(request), chain }, 2 ** 30).chunks) {
      data += piece.toString("latin1");
    }
  } catch (error) {
    demand(data === "" || data.length < Number(size), "a store never gets all of a body that is refused");
    throw error;
  }
  return data;
}

/** Reads the whole body at once. Clients differ in the empty lines and blanks around trailers, so those do not count. */
function readFrames(body, mode) {
  const head = mode === UNSIGNED ? /([0-9a-fA-F]+)()\r\n/y : /([0-9a-fA-F]+);chunk-signature=([0-9a-f]{64})\r\n/y;
  const [chunks, signatures] = [[], []];
  for (;;) {
    const [, hex, signature] = head.exec(body) ?? [];
    demand(hex !== undefined, "each chunk has a head");
    signatures.push(signature);
    const end = head.lastIndex + Number(`0x${hex}`);
    if (end === head.lastIndex) break;
    demand(body.startsWith("\r\n", end), "a line end follows each chunk");
    chunks.push(body.slice(head.lastIndex, end));
    head.lastIndex = end + 2;
  }
  const lines = body.slice(head.lastIndex).split("\r\n");
  demand(lines.at(-1) === "" && lines.at(-2) === "", "an empty line ends the body");
  const tidy = (line) => line.replace(/^([^:]*):\s*/, (_, name) => `${name.toLowerCase()}:`).trimEnd();
  return { chunks, proofs: [...signatures, ...lines.filter(Boolean).map(tidy).sort()] };
}

export function worstCases() {
  const sending = (body, pieces = []) => ({ mode: UNSIGNED, size: "1000000", body, pieces });
  return {
    "an endless head": sending("0".repeat(1_000_000)),
    "line feeds alone": sending("\n".repeat(1_000_000)),
    "endless empty trailers": sending(`0\r\n${"\r\n".repeat(500_000)}`),
    "tiny chunks": sending("1\r\na\r\n".repeat(100_000)),
    "a chunk byte by byte": sending(`ffff\r\n${"a".repeat(10_000)}`, Array(10_000).fill(1)),
  };
}
