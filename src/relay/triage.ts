import { sha256Hex } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { joined, type RawRequest, readUpTo } from "../base/http.ts";
import { isFormUpload, withFormUpload } from "../s3/form/request.ts";
import { recognizeOperation } from "../s3/operations/recognize.ts";
import { parseS3Request, type S3Request } from "../s3/request.ts";
import { BodyReader } from "./body-reader.ts";
import { MAX_PROVEN_BODY_BYTES } from "./envelope.ts";

/** More than the 20 KiB that a form may have before its file. */
const FORM_LEAD_BYTES = 24 * 1024;
const NO_LEAD = Buffer.alloc(0);

/** Who serves a request. For the issuer, `lead` has been read off the body, and `request` holds the rest of it. */
export type Triage =
  | { readonly servedBy: "validator"; readonly request: RawRequest }
  | {
      readonly servedBy: "issuer";
      readonly request: RawRequest;
      readonly lead: Buffer;
      /** The hash of that rest, if it is at hand. */
      readonly restSha256?: string;
      readonly mayChangeBucket: boolean;
    };

/** This goes by what a request claims, and decides no right: whoever gets it authenticates it from the start. */
export async function triage(request: RawRequest, domains: readonly string[]): Promise<Triage> {
  const parsed = parseS3Request(request, domains);
  if (!isFormUpload(parsed)) {
    if (isForValidator(parsed)) return { servedBy: "validator", request };
    const mayChangeBucket = parsed.key === "" && (request.method === "PUT" || request.method === "DELETE");
    return { servedBy: "issuer", ...(await withBodyAtHand(parsed)), lead: NO_LEAD, mayChangeBucket };
  }

  const body = new BodyReader(request.body);
  const lead = await body.bytes(FORM_LEAD_BYTES);
  try {
    const start = { ...parsed, raw: { ...request, body: joined(lead) } };
    return (await withFormUpload(start, async (form) => isForValidator(form)))
      ? { servedBy: "validator", request: { ...request, body: joined(lead, body.rest()) } }
      : { servedBy: "issuer", request: { ...request, body: body.rest() }, lead, mayChangeBucket: false };
  } catch (error) {
    await body.close();
    throw error;
  }
}

/**
 * Reads the whole body, unless it is an upload that the issuer can judge by its headers. So the envelope's proof covers
 * every body that gives orders, and the issuer never waits for a stranger who holds a body back from a validator.
 */
async function withBodyAtHand(parsed: S3Request): Promise<{ request: RawRequest; restSha256?: string }> {
  const { raw, headers, signature } = parsed;
  const signsUnsentHash =
    signature?.version === 4 && signature.place === "header" && !headers.has("x-amz-content-sha256");
  // The issuer refuses such a length in its own words, and holds the body to it.
  const isTooLarge = Number(raw.headers.get("content-length")) > MAX_PROVEN_BODY_BYTES;
  if (!raw.body || isTooLarge || (isUpload(parsed) && !signsUnsentHash)) return { request: raw };

  const bytes = await readUpTo(raw.body, MAX_PROVEN_BODY_BYTES);
  if (!bytes) throw new ServiceError("EntityTooLarge", `This request's body is over ${MAX_PROVEN_BODY_BYTES} bytes.`);
  return { request: { ...raw, body: joined(bytes) }, restSha256: sha256Hex(bytes) };
}

function isUpload(request: S3Request): boolean {
  try {
    const { name } = recognizeOperation(request);
    return name === "PutObject" || name === "UploadPart";
  } catch (error) {
    if (error instanceof ServiceError) return false;
    throw error;
  }
}

function isForValidator(request: S3Request): boolean {
  const { headers } = request;
  if (!headers.has("x-amz-s3session-token") && !headers.has("x-amz-security-token")) return false;
  try {
    const operation = recognizeOperation(request);
    return (operation.needs === "read" || operation.needs === "write") && operation.source !== "copy";
  } catch (error) {
    // To refuse what is no operation takes no issuer.
    if (error instanceof ServiceError) return true;
    throw error;
  }
}
