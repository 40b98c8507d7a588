import { expect, test } from "vitest";
import { objectUrl } from "../../../src/gateway/handler.ts";
import { parseS3Request } from "../../../src/s3/request.ts";

const domains = ["files.example.com"];

test.each([
  ["in the path", "127.0.0.1:9000", "/logs/a/b%20c"],
  ["in the path, on a domain that starts with its name", "files.example.com", "/files/a/b%20c"],
  ["in the path, on an address that starts with its name", "127.0.0.1:9000", "/127/a/b%20c"],
  ["in the host", "logs.files.example.com", "/a/b%20c"],
  ["in a host with capitals", "LOGS.files.example.com", "/a/b%20c"],
])("an object's URL leads back to it, with the bucket %s", (_where, host, target) => {
  const raw = { method: "POST", target: `${target}?uploadId=1`, headers: new Map([["host", host]]) };
  expect(objectUrl(parseS3Request(raw, domains), { domains })).toBe(`http://${host}${target}`);
});
