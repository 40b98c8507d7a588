import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { send } from "../../support/http.js";
import { askForMetrics, scrape } from "../../support/metrics.js";
import { createBucket, openSession } from "../../support/provision.js";
import { RUNTIME } from "../../support/server.js";
import { server } from "../../support/shared-server.js";
import { sendSigned } from "../../support/signing.js";

test("refuses a scrape without the token, and one that is signed with a key", async () => {
  const { owner } = await createBucket(server);
  const answers = await Promise.all([
    send(server, { target: "/-/metrics" }),
    askForMetrics(server, ""),
    askForMetrics(server, `${server.adminToken}x`),
    askForMetrics(server, server.adminToken.slice(0, -1)),
    sendSigned(server, owner.key, { target: "/-/metrics" }),
  ]);
  for (const answer of answers) expect(answer).toMatchObject({ status: 401, code: "Unauthorized" });
});

test("counts what happens, and no request adds a series", async () => {
  const before = await scrape(server);
  const bucket = await createBucket(server);
  await sendSigned(server, await openSession(bucket), { target: bucket.path("missing") });
  for (const target of ["/odd/key?odd", "/?Action=Odd", "/-/odd", "/v1/odd"]) await send(server, { target });
  const after = await scrape(server);

  expect(Object.keys(after)).toEqual(Object.keys(before));
  for (const series of [
    'requests_total{operation="GetObject",outcome="refused"}',
    'requests_total{operation="Admin",outcome="ok"}',
    'requests_total{operation="Unknown",outcome="refused"}',
    'request_errors_total{code="NoSuchKey"}',
    'request_duration_seconds_bucket{operation="CreateSession",le="+Inf"}',
    'sessions_issued_total{operation="CreateSession"}',
  ]) {
    expect(after[series], series).toBeGreaterThan(before[series]);
  }
  expect(after.process_resident_memory_bytes > 0).toBe(RUNTIME === "node");
});

test("has only metrics that the manual lists", async () => {
  const manual = readFileSync(new URL("../../../docs/monitoring.md", import.meta.url), "utf8");
  const { text, headers } = await askForMetrics(server);
  expect(headers["content-type"]).toBe("text/plain; version=0.0.4; charset=utf-8");
  const names = [...text.matchAll(/^# TYPE bucketpass_(\w+)/gm)].map(([, name]) => name);
  expect(names).toContain("change_feed_age_seconds");
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
