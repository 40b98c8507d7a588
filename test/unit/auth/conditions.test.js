import { expect, test } from "vitest";
import { MINUTE } from "../../../src/base/time.ts";
import { advance, createDeployment } from "../../support/deployment.js";
import { send } from "../../support/http.js";
import { DENIED, OK } from "../../support/outcomes.js";
import { askForSession, grant } from "../../support/provision.js";
import { createHolder, list } from "../../support/revocation.js";
import { presign } from "../../support/signing.js";
import { NOW } from "../../support/values.js";

test("a review judges the time at which the session was issued, and not the present", async () => {
  const server = await (await createDeployment()).start();
  const { bucket, user, session } = await createHolder(server);
  const halfway = { "aws:CurrentTime": new Date(NOW + MINUTE).toISOString() };
  advance(2 * MINUTE);

  await grant(bucket, user, { condition: { DateLessThan: halfway } });
  expect(await askForSession(bucket, user.key)).toMatchObject(DENIED);
  expect(await list(server, bucket, session)).toMatchObject(OK);

  await grant(bucket, user, { condition: { DateGreaterThan: halfway } });
  expect(await askForSession(bucket, user.key)).toMatchObject(OK);
  expect(await list(server, bucket, session)).toMatchObject(DENIED);
});

test("a review judges how CreateSession was signed, and not the request that sets it off", async () => {
  const server = await (await createDeployment()).start();
  const { bucket, user, session } = await createHolder(server);
  const listByUrl = async (credentials) =>
    send(server, await presign(server, credentials, { target: `/${bucket.name}?list-type=2` }));

  await grant(bucket, user, { condition: { StringEquals: { "s3express:authType": "REST-HEADER" } } });
  expect(await listByUrl(user.key)).toMatchObject(DENIED);
  expect(await listByUrl(session)).toMatchObject(OK);
});
