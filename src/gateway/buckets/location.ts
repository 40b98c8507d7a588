import { xmlReply } from "../../s3/xml.ts";
import type { BucketHandler } from "../handler.ts";
import { regionOf } from "../region.ts";

export const getBucketLocation: BucketHandler = async ({ request }, services) => {
  const region = regionOf(request, services);
  // S3 writes us-east-1 as no text at all.
  return xmlReply("LocationConstraint", region === "us-east-1" ? "" : region);
};
