// The S3 requests for one multipart upload in the upstream. uploads.ts builds the store's uploads on these.
import { unquoteEtag } from "../../s3/conditions.ts";
import type { Part } from "../../s3/object.ts";
import type { XmlNode } from "../../s3/xml-body.ts";
import { expectSuccess, hasCode, readDocument, refusalOf, unavailable } from "./answers.ts";
import { type Call, type UpstreamClient, xmlBody } from "./client.ts";
import { MAX_BATCH, readSummary } from "./list.ts";
import { checkEncrypted } from "./metadata.ts";
import type { Address } from "./names.ts";
import { type SizedBody, sendBody } from "./payload.ts";
import type { Answer, HeaderValues } from "./transport.ts";

export async function beginUpload(client: UpstreamClient, address: Address, headers: HeaderValues): Promise<string> {
  const answer = await client.send({ method: "POST", ...address, query: { uploads: "" }, headers });
  const id = await readDocument(answer, "InitiateMultipartUploadResult", (result) => result.required("UploadId").text);
  // Without an upload id, each later request would act on the object itself.
  if (id === "") throw unavailable(new Error("The upstream gave an empty upload id."));
  checkEncrypted(client.config, answer);
  return id;
}

export class UpstreamUpload {
  readonly address: Address;
  readonly #client: UpstreamClient;
  readonly #id: string;

  constructor(client: UpstreamClient, address: Address, id: string) {
    this.address = address;
    this.#client = client;
    this.#id = id;
  }

  async sendPart(number: number, body: SizedBody): Promise<Answer> {
    const query = { partNumber: String(number) };
    const answer = await sendBody(body, (content) => this.#send({ method: "PUT", query, body: content }));
    await expectSuccess(answer).catch(throwAsUploadError);
    return answer;
  }

  /** The parts are returned without checksums. */
  async parts(after: number, limit: number): Promise<Part[]> {
    const parts: Part[] = [];
    for (let marker = after; parts.length < limit; ) {
      const size = Math.min(limit - parts.length, MAX_BATCH);
      const query = { "part-number-marker": String(marker), "max-parts": String(size) };
      const answer = await this.#send({ method: "GET", query });
      const batch = await readDocument(answer, "ListPartsResult", readParts).catch(throwAsUploadError);
      parts.push(...batch.parts.filter(({ number }) => number > marker));
      if (batch.isLast) break;
      const last = parts.at(-1)?.number ?? marker;
      if (last === marker) {
        throw unavailable(new Error("The upstream's listing of parts is truncated, but does not advance."));
      }
      marker = last;
    }
    return parts.slice(0, limit);
  }

  /** The returned ETag may be empty, as it is from Ceph 16. */
  async complete(parts: readonly Part[], guard: HeaderValues): Promise<{ answer: Answer; etag: string }> {
    const named = parts.map(({ number, etag }) => ({ PartNumber: number, ETag: `"${etag}"` }));
    const body = xmlBody("CompleteMultipartUpload", { Part: named });
    const answer = await this.#send({ method: "POST", headers: { ...guard, "content-type": "application/xml" }, body });
    const etag = await readDocument(answer, "CompleteMultipartUploadResult", (result) => result.optional("ETag")?.text);
    return { answer, etag: unquoteEtag(etag ?? "") };
  }

  async abort(): Promise<void> {
    await expectSuccess(await this.#send({ method: "DELETE" })).catch(throwAsUploadError);
  }

  #send(call: Omit<Call, keyof Address>): Promise<Answer> {
    return this.#client.send({ ...call, ...this.address, query: { ...call.query, uploadId: this.#id } });
  }
}

function readParts(result: XmlNode): { parts: Part[]; isLast: boolean } {
  const parts = result.all("Part").map((node) => ({
    number: Number(node.required("PartNumber").text),
    ...readSummary(node),
    checksum: undefined,
  }));
  return { parts, isLast: result.optional("IsTruncated")?.text !== "true" };
}

/** Ceph stores an upload as an object, and may answer NoSuchKey for an upload that does not exist. */
function throwAsUploadError(error: unknown): never {
  throw hasCode(error, "NoSuchKey") ? refusalOf("NoSuchUpload", error) : error;
}
