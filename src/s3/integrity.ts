import { createHash } from "node:crypto";
import { decodeCanonical } from "../base/encoding.ts";
import { type ErrorCode, ServiceError } from "../base/errors.ts";
import { checksumHeader, createHasher, type Hasher, parseAlgorithm, parseChecksum } from "./checksum.ts";
import { CHECKSUM_ALGORITHMS, type Checksum, type ChecksumAlgorithm } from "./object.ts";
import { hasTrailer, type Payload } from "./payload.ts";
import type { ParsedRequest } from "./request.ts";

const CHECKSUM_PREFIX = "x-amz-checksum-";
const CRC32_OF_NOTHING = "AAAAAA==";

/** One digest that a body must have. */
interface Check {
  readonly hasher: Hasher;
  readonly encoding: "hex" | "base64";
  readonly expected: () => string | undefined;
  readonly code: ErrorCode;
  readonly name: string;
}

/** Everything that a client claims about a body's bytes: the signed SHA-256, Content-MD5 and a checksum. */
export class Integrity {
  readonly #checks: Check[] = [];
  readonly #trailing: ChecksumAlgorithm | undefined;
  #checksum: Checksum | undefined;

  constructor(request: ParsedRequest, payload: Payload) {
    if (payload.mode === "hashed") {
      const expected = () => payload.hash.toLowerCase();
      const code = "XAmzContentSHA256Mismatch";
      this.#checks.push({
        hasher: createHash("sha256"),
        encoding: "hex",
        expected,
        code,
        name: "x-amz-content-sha256",
      });
    }

    const md5 = readContentMd5(request);
    if (md5 !== undefined) this.#expectDigest("Content-MD5", createHash("md5"), () => md5);

    const { sent, trailing } = readChecksum(request, payload);
    this.#checksum = sent;
    this.#trailing = trailing;
    const algorithm = sent?.algorithm ?? trailing;
    if (algorithm) this.#expectDigest(checksumHeader(algorithm), createHasher(algorithm), () => this.#checksum?.value);
  }

  get checksum(): Checksum | undefined {
    return this.#checksum;
  }

  update(chunk: Uint8Array): void {
    for (const { hasher } of this.#checks) hasher.update(chunk);
  }

  /** Call once, after the last byte. */
  verify(trailers: ReadonlyMap<string, string>): void {
    const value = this.#trailing && trailers.get(checksumHeader(this.#trailing));
    if (trailers.size !== (this.#trailing ? 1 : 0) || (this.#trailing && value === undefined)) {
      throw new ServiceError("MalformedTrailerError", "The body's trailers are not those that x-amz-trailer names.");
    }
    if (this.#trailing && value !== undefined) this.#checksum = parseChecksum(this.#trailing, value);

    for (const { hasher, encoding, expected, code, name } of this.#checks) {
      if (hasher.digest().toString(encoding) !== expected()) {
        throw new ServiceError(code, `The body that arrived does not match its ${name}.`);
      }
    }
  }

  #expectDigest(name: string, hasher: Hasher, expected: Check["expected"]): void {
    this.#checks.push({ hasher, encoding: "base64", expected, code: "BadDigest", name });
  }
}

function readContentMd5({ headers }: ParsedRequest): string | undefined {
  const md5 = headers.get("content-md5");
  if (md5 === undefined || decodeCanonical(md5, "base64")?.length === 16) return md5;
  throw new ServiceError("InvalidDigest", "Content-MD5 must be 16 bytes in base64.");
}

/** The one checksum that a request has in a header, or announces as a trailer. */
function readChecksum(request: ParsedRequest, payload: Payload): { sent?: Checksum; trailing?: ChecksumAlgorithm } {
  const { headers, raw, signature } = request;
  const inHeaders = CHECKSUM_ALGORITHMS.flatMap((algorithm) => {
    const value = headers.get(checksumHeader(algorithm));
    return value === undefined ? [] : [parseChecksum(algorithm, value)];
  });
  const trailing = readTrailerName(headers.get("x-amz-trailer"), payload);
  if (inHeaders.length + (trailing ? 1 : 0) > 1) {
    throw new ServiceError("InvalidRequest", "A request may have one x-amz-checksum- header or trailer, not several.");
  }

  const [sent] = inHeaders;
  const announced = headers.get("x-amz-sdk-checksum-algorithm");
  if (announced !== undefined && parseAlgorithm(announced) !== (sent?.algorithm ?? trailing)) {
    throw new ServiceError("InvalidRequest", "x-amz-sdk-checksum-algorithm names a checksum that the request lacks.");
  }

  // The JavaScript SDK presigns a PUT before it has a body, and puts the checksum of that empty body in the URL.
  const isInUrl = signature?.place === "query" && !raw.headers.has(checksumHeader("CRC32"));
  return isInUrl && sent?.value === CRC32_OF_NOTHING ? {} : { sent, trailing };
}

function readTrailerName(name: string | undefined, payload: Payload): ChecksumAlgorithm | undefined {
  if (name === undefined) return undefined;
  if (!hasTrailer(payload)) {
    throw new ServiceError("InvalidRequest", "x-amz-trailer needs an x-amz-content-sha256 that ends in -TRAILER.");
  }
  if (!name.toLowerCase().startsWith(CHECKSUM_PREFIX)) {
    throw new ServiceError("InvalidRequest", "x-amz-trailer must name one x-amz-checksum- trailer.");
  }
  return parseAlgorithm(name.slice(CHECKSUM_PREFIX.length));
}
