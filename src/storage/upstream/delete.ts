import { hash } from "node:crypto";
import type { WriteConditions } from "../../s3/write-conditions.ts";
import { expectSuccess, readDocument, readFailure, succeeded } from "./answers.ts";
import { type UpstreamClient, xmlBody } from "./client.ts";
import { writeIf } from "./conditions.ts";
import { refusal, unavailable } from "./faults.ts";
import type { Address } from "./names.ts";
import { MAX_BATCH } from "./scan.ts";

/** An XML parser may trim or change these, and would then delete another object. */
const UNSAFE_IN_XML = /^\s|\s$|[\p{Cc}\u2028\ufffe\uffff]/u;

export function deleteObject(client: UpstreamClient, address: Address, conditions?: WriteConditions): Promise<void> {
  return writeIf(client, { kind: "delete", address, conditions }, async (guard) => {
    // The conditions hold because there is no object, and one that appears now was never judged.
    if ("if-none-match" in guard) return;
    const answer = await client.send({ method: "DELETE", ...address, headers: guard });
    if (succeeded(answer)) return expectSuccess(answer);
    const failure = await readFailure(answer);
    // S3 answers 204 for a missing object, but not every store does.
    if (failure.code !== "NoSuchKey" || "if-match" in guard) throw refusal(failure);
  });
}

export async function deleteNames(client: UpstreamClient, bucket: string, names: readonly string[]): Promise<void> {
  const plain = names.filter((name) => !UNSAFE_IN_XML.test(name));
  for (let start = 0; start < plain.length; start += MAX_BATCH) {
    await deleteBatch(client, bucket, plain.slice(start, start + MAX_BATCH));
  }
  for (const name of names.filter((name) => UNSAFE_IN_XML.test(name))) await deleteObject(client, { bucket, name });
}

async function deleteBatch(client: UpstreamClient, bucket: string, names: readonly string[]): Promise<void> {
  const body = xmlBody("Delete", { Quiet: true, Object: names.map((name) => ({ Key: name })) });
  const headers = { "content-md5": hash("md5", body, "base64"), "content-type": "application/xml" };
  const answer = await client.send({ method: "POST", bucket, query: { delete: "" }, headers, body });
  const codes = await readDocument(answer, "DeleteResult", (result) =>
    result.all("Error").map((error) => error.required("Code").text),
  );
  const faults = codes.filter((code) => code !== "NoSuchKey");
  if (faults.length === 0) return;
  throw unavailable(new Error(`The upstream did not delete ${faults.length} objects: ${faults[0]?.slice(0, 64)}.`));
}
