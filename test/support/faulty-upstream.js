import { once } from "node:events";
import { createServer } from "node:http";

export const OBJECT_HEADERS = { etag: '"abc"', "last-modified": "Wed, 21 Oct 2015 07:28:00 GMT" };

/**
 * A server on loopback that answers as a test tells it to. Each of `requests` shows how many bytes of its body have been
 * read, whether the body has `ended`, and whether the exchange has `closed`.
 */
export async function startFaultyUpstream() {
  let handle = emptyBucket;
  const requests = [];
  const server = createServer((request, response) => {
    // The product looks for expired uploads when it starts.
    if (request.url.includes("by-id%2F")) return emptyBucket(request, response);
    const { method, url, headers, socket } = request;
    const seen = { method, url, headers, port: socket.remotePort, received: 0, ended: false, closed: false };
    requests.push(seen);
    response.once("close", () => Object.assign(seen, { closed: true }));

    function afterBody(then) {
      request.on("data", (chunk) => Object.assign(seen, { received: seen.received + chunk.length }));
      request.once("end", () => then(Object.assign(seen, { ended: true })));
    }
    return handle(request, response, afterBody);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const endpoint = `http://127.0.0.1:${server.address().port}`;

  return {
    endpoint,
    requests,
    variables: {
      BUCKETPASS_UPSTREAM_ENDPOINT: endpoint,
      BUCKETPASS_UPSTREAM_BUCKET: "hidden-bucket",
      BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: "hidden-key-id",
      BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: "hidden-secret",
    },
    /** Forgets the requests so far. */
    answerWith(handler) {
      handle = handler;
      requests.length = 0;
    },
    async stop() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}

function emptyBucket(_request, response) {
  response.end("<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>");
}
