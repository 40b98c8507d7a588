import { xmlReply } from "../../s3/xml.ts";
import type { BucketHandler } from "../handler.ts";
import { regionOf } from "../region.ts";

export const getBucketLocation: BucketHandler = async ({ request }, services) => {
  const region = regionOf(request, services);
  // S3 writes us-east-1 as no text at all.
  const reply = xmlReply("LocationConstraint", { Text: region === "us-east-1" ? "" : region });
  // This is the one answer whose root holds text. The element around it was only there to have it escaped.
  return { ...reply, body: String(reply.body).replace(/<\/?Text>/g, "") };
};
