import { expect, test, vi } from "vitest";
import { HOUR, MINUTE } from "../../../src/base/time.ts";
import { createBucket, openSession } from "../../support/fixtures.js";
import { begin } from "../../support/http.js";
import { sign } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";
import { advance, createDeployment, DENIED, OK } from "./fixtures.js";

const LIMIT = 12.5 * HOUR;
const TIMED_OUT = { status: 400, code: "RequestTimeout" };

// Each request begins a minute after its session.
test.each([
  ["a session", LIMIT - MINUTE, OK],
  ["a session", LIMIT - MINUTE + 1, TIMED_OUT],
  ["a revoked session", 12 * HOUR, DENIED],
  ["a revoked session", 14 * HOUR, TIMED_OUT],
  ["a key", LIMIT, OK],
  ["a key", LIMIT + 1, TIMED_OUT],
])("%s that holds its body back for %i ms gets %j", async (caller, delay, outcome) => {
  const server = await (await createDeployment()).start();
  const bucket = await createBucket(server);
  await bucket.put("note", "original");
  const credentials = caller === "a key" ? bucket.owner.key : await openSession(bucket);
  advance(MINUTE);

  const put = vi.spyOn(server.services.store, "put");
  const request = await sign(server, credentials, { method: "PUT", target: bucket.path("note"), body: "late" });
  const { outgoing, answer } = begin(server, request);
  outgoing.write("l");
  await waitFor("the write to begin", () => put.mock.calls.length > 0);
  if (caller === "a revoked session")
    await server.admin.post("/v1/s3/revocations", { session: credentials.accessKeyId });
  advance(delay);
  outgoing.end("ate");

  expect(await answer).toMatchObject(outcome);
  expect((await bucket.get("note")).text).toBe(outcome === OK ? "late" : "original");
});
