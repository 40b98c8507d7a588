import { Agent } from "node:http";
import { S3 } from "@aws-sdk/client-s3";

/**
 * The unmodified JavaScript SDK, pointed at the server. With `domain`, its endpoint is that host name, so it addresses
 * buckets by virtual host. Other options go to the SDK. `client.sent` lists the requests that it has put on the wire.
 */
export function s3Client(server, credentials, { domain, ...config } = {}) {
  const client = new S3({
    endpoint: domain ? `http://${domain}:${new URL(server.url).port}` : server.url,
    region: "us-east-1",
    // The SDK writes into the object that it is given.
    credentials: { ...credentials },
    // A retry would hide a fault.
    maxAttempts: 1,
    requestHandler: { httpAgent: new Agent({ lookup: toLoopback }) },
    ...config,
  });
  client.sent = [];
  const record = (next, context) => (call) => {
    client.sent.push({ operation: context.commandName.replace(/Command$/, ""), ...call.request });
    return next(call);
  };
  client.middlewareStack.add(record, { step: "deserialize" });
  return client;
}

export async function readText(client, Bucket, Key, input = {}) {
  const { Body } = await client.getObject({ Bucket, Key, ...input });
  return Body.transformToString();
}

export function keysOf({ Contents = [] }) {
  return Contents.map(({ Key }) => Key);
}

/** Stands in for wildcard DNS. */
function toLoopback(_name, { all }, done) {
  if (all) done(null, [{ address: "127.0.0.1", family: 4 }]);
  else done(null, "127.0.0.1", 4);
}
