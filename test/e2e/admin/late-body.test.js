import { expect, test } from "vitest";
import { adminClient, adminRequest } from "../../support/admin.js";
import { begin } from "../../support/http.js";
import { createUser, uniqueName } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { sign } from "../../support/signing.js";
import { waitFor } from "../../support/wait.js";

const admin = adminClient(server);
const keyPath = ({ key }) => `/v1/s3/access-keys/${key.accessKeyId}`;

test.each([
  ["keeps their right", 201, () => {}],
  ["is deleted", 403, (user) => admin.delete(`/v1/s3/users/${user.name}`)],
  ["has their key deactivated", 403, (user) => admin.patch(keyPath(user), { status: "inactive" })],
  ["loses the privilege", 403, (user) => admin.patch(`/v1/s3/users/${user.name}`, { privileges: [] })],
])("a caller who %s while their body is on its way gets %i", async (_event, status, change) => {
  const user = await createUser(server, { privileges: ["admin"] });
  const name = uniqueName("late");
  const request = await sign(server, user.key, adminRequest("POST", "/v1/s3/users", { name }), { service: "s3" });
  const { outgoing, answer } = begin(server, request);
  outgoing.write(request.body.slice(0, 1));
  await waitFor("the signature to be accepted", async () => (await admin.get(keyPath(user))).last_use_time);

  await change(user);
  outgoing.end(request.body.slice(1));
  expect((await answer).status).toBe(status);
  expect((await admin.call("GET", `/v1/s3/users/${name}`)).status).toBe(status === 201 ? 200 : 404);
});
