import { createHasher } from "./checksum.ts";
import type { Checksum, ChecksumAlgorithm, VerifiedBody } from "./object.ts";

/** The same body, with a checksum that the server works out as the bytes pass. Like a trailer, it is known at the end. */
export function withComputedChecksum(body: VerifiedBody, algorithm: ChecksumAlgorithm): VerifiedBody {
  let checksum: Checksum | undefined;

  async function* chunks(): AsyncGenerator<Uint8Array> {
    const hasher = createHasher(algorithm);
    for await (const chunk of body.chunks) {
      hasher.update(chunk);
      yield chunk;
    }
    checksum = { algorithm, value: hasher.digest().toString("base64") };
  }

  return { size: body.size, chunks: chunks(), checksum: () => checksum };
}
