import { expect, onTestFinished, test } from "vitest";
import { xmlText } from "../../support/http.js";
import { createBucket } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { sendSigned } from "../../support/signing.js";

test("an upload's id with a NUL after it names no upload in the disk store", async () => {
  const server = await startServer({}, { runtime: "node" });
  onTestFinished(server.stop);
  const bucket = await createBucket(server);
  const call = (method, query) =>
    sendSigned(server, bucket.owner.key, { method, target: `/${bucket.name}/a?${query}` });
  const id = xmlText((await call("POST", "uploads")).text, "UploadId");

  expect((await call("PUT", `partNumber=1&uploadId=${id}%00x`)).code).toBe("NoSuchUpload");
  expect((await call("GET", `uploadId=${id}%00x`)).code).toBe("NoSuchUpload");
  expect((await call("DELETE", `uploadId=${id}%00x`)).code).toBe("NoSuchUpload");
  expect((await call("GET", `uploadId=${id}`)).status).toBe(200);
});
