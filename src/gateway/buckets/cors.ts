import { ServiceError } from "../../base/errors.ts";
import { type CorsRule, corsRuleElements, readCorsRules } from "../../s3/cors-rules.ts";
import { xmlReply } from "../../s3/xml.ts";
import { readXmlBody } from "../../s3/xml-body.ts";
import type { BucketHandler } from "../handler.ts";
import { bucketOf, MAX_BODY_BYTES, NO_CONTENT, OK } from "./call.ts";

export const getBucketCors: BucketHandler = async (call) => {
  const { name, cors } = bucketOf(call);
  if (cors === undefined) throw new ServiceError("NoSuchCORSConfiguration", `The bucket "${name}" has no CORS rules.`);
  const rules: CorsRule[] = JSON.parse(cors);
  return xmlReply("CORSConfiguration", { CORSRule: rules.map(corsRuleElements) });
};

export const putBucketCors: BucketHandler = async (call, { directory }) => {
  const rules = readCorsRules(await readXmlBody(call, "CORSConfiguration", MAX_BODY_BYTES));
  await directory.buckets.setCors(bucketOf(call), JSON.stringify(rules));
  return OK;
};

export const deleteBucketCors: BucketHandler = async (call, { directory }) => {
  await directory.buckets.setCors(bucketOf(call), undefined);
  return NO_CONTENT;
};
