// Stands in for an S3 store, which would take the cores from the proxies. It has every small object, and checks nothing.
import { hash } from "node:crypto";
import { createServer } from "node:http";
import { contentOf } from "../objects.js";
import { SMALL_KEYS } from "../workloads.js";
import { listen } from "./listen.js";

const objects = new Map(SMALL_KEYS.map((key) => [key, describe(contentOf(key))]));

function describe(body) {
  const headers = {
    "content-type": "application/octet-stream",
    "content-length": body.length,
    "last-modified": new Date().toUTCString(),
    etag: `"${hash("md5", body)}"`,
  };
  return { headers, body };
}

listen(
  createServer(({ method, url }, response) => {
    const object = method === "GET" && objects.get(url.slice(url.lastIndexOf("data/")));
    if (object) response.writeHead(200, object.headers).end(object.body);
    else response.writeHead(404).end();
  }),
);
