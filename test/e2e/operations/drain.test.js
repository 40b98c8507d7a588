import { expect, test } from "vitest";
import { send } from "../../support/http.js";
import { createBucket } from "../../support/provision.js";
import { RUNTIME, startServer } from "../../support/server.js";
import { beginReading, beginUpload, bodyOf, LARGE, signedGet } from "../../support/transfers.js";
import { waitFor } from "../../support/wait.js";

const HEALTH = "GET /-/health HTTP/1.1\r\nHost: localhost\r\n\r\n";

const ready = (server) => send(server, { target: "/-/ready" }).catch((error) => error);

test("SIGTERM turns unready, lets transfers finish, cuts what outlasts its time, and exits 0", async (test) => {
  const server = await startServer({ BUCKETPASS_UNREADY_SECONDS: "2", BUCKETPASS_DRAIN_SECONDS: "600" });
  test.onTestFinished(server.stop);
  const bucket = await createBucket(server);
  const { key } = bucket.owner;
  await bucket.put("large", LARGE);
  const upload = await beginUpload(server, key, bucket.path("upload"), 10);
  upload.outgoing.write("first");
  const download = await beginReading(server, await signedGet(server, key, bucket.path("large")));
  const idle = await beginReading(server, HEALTH);
  expect(await ready(server)).toMatchObject({ status: 200, headers: { connection: "keep-alive" } });

  const exited = server.halt("SIGTERM");
  await waitFor("the server to be unready", async () => (await ready(server)).status === 503);
  const meanwhile = await send(server, { target: "/-/health" });
  expect(meanwhile).toMatchObject({ status: 200, headers: { connection: "close" } });
  await waitFor("the port to close", async () => (await ready(server)).code === "ECONNREFUSED");
  expect(String(await idle.rest())).toContain("200 OK");

  server.signal("SIGTERM");
  upload.outgoing.end("-last");
  expect(await upload.answer).toMatchObject({ status: 200, headers: { connection: "close" } });
  expect(bodyOf(await download.rest()).equals(LARGE)).toBe(true);
  expect(await exited).toBe(0);
  expect(server.stderr()).not.toContain("cut short");

  // Local workerd stops by the same code, and is slow to start again.
  if (RUNTIME !== "node") return;
  await server.restart({ BUCKETPASS_UNREADY_SECONDS: "0", BUCKETPASS_DRAIN_SECONDS: "0" });
  expect((await bucket.get("upload")).text).toBe("first-last");
  const unread = await beginReading(server, await signedGet(server, key, bucket.path("large")));
  expect(await server.halt("SIGTERM")).toBe(0);
  expect(bodyOf(await unread.rest()).length).toBeLessThan(LARGE.length);
  expect(server.stderr()).toContain("Requests that were cut short: 1.");
});
