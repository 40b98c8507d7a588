// The validator on a plain Request. It is given no issuer to follow, so a token holds until it expires.
import assert from "node:assert/strict";
import { GetObjectCommand, S3 } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { startTestServer } from "bucketpass";
import { createValidator } from "bucketpass/validator";

await using issuer = await startTestServer();
const validate = createValidator({ sealingKeys: issuer.sealingKeys });

async function handle(request: Request): Promise<Response> {
  const result = await validate(request);
  if (!result.ok) return result.response;
  const { session, operation } = result;
  return new Response(`${session.user.name} may ${operation.name} ${operation.key}`);
}

const url = await getSignedUrl(new S3(issuer.config), new GetObjectCommand({ Bucket: issuer.bucket, Key: "a.txt" }));
assert.equal(await (await handle(new Request(url))).text(), "test may GetObject a.txt");
assert.equal((await handle(new Request(url.replace("a.txt", "b.txt")))).status, 403);
