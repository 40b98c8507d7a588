import { expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { begin } from "../../support/http.js";
import { createBucket, openSession, policyOf, statement } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { sign } from "../../support/signing.js";
import { waitUntil } from "../../support/wait.js";

const admin = adminClient(server);

const putObject = (bucket) => ({ method: "PUT", target: bucket.path("note"), body: "late" });
const putPolicy = (bucket) => {
  const body = JSON.stringify(policyOf(statement(bucket, { Principal: "*" })));
  return { method: "PUT", target: `/${bucket.name}?policy`, body };
};
const deleteBucket = (bucket) => ({ method: "DELETE", target: `/${bucket.name}`, body: "padding" });

async function stateOf({ name }) {
  const read = (path) => admin.call("GET", `/v1/s3/buckets/${name}${path}`).then(({ status }) => status);
  return [await read(""), await read("/policy")];
}

test.concurrent.each([
  ["a session's upload", putObject, true, {}],
  ["a key's upload", putObject, false, {}],
  ["a key's bucket policy", putPolicy, false, {}],
  ["a key's call whose signature waits for the body", deleteBucket, false, { applyChecksum: false }],
])(
  "%s takes effect only if its key is still active when the body ends",
  async (_what, requestFor, bySession, options) => {
    async function sendLate(meanwhile) {
      const bucket = await createBucket(server);
      const credentials = bySession ? await openSession(bucket) : bucket.owner.key;
      const request = await sign(server, credentials, requestFor(bucket), options);
      const { outgoing, answer } = begin(server, request);
      outgoing.write(request.body.slice(0, 1));
      await waitUntil(new Date(Date.now() + 2000));
      await meanwhile(bucket);
      outgoing.end(request.body.slice(1));
      return { bucket, status: (await answer).status };
    }
    const setKey = (bucket, status) => admin.patch(`/v1/s3/access-keys/${bucket.owner.key.accessKeyId}`, { status });

    const [kept, lost] = await Promise.all([sendLate(() => {}), sendLate((bucket) => setKey(bucket, "inactive"))]);
    expect(kept.status).toBeLessThan(300);
    expect(lost.status).toBe(403);
    await setKey(lost.bucket, "active");
    expect([await stateOf(lost.bucket), await lost.bucket.listing()]).toEqual([[200, 404], []]);
  },
);
