import { expect, test } from "vitest";
import { SECOND } from "../../../src/base/time.ts";
import { advance } from "../../support/deployment.js";
import { DENIED, OK, outcomeOf, UNAVAILABLE } from "../../support/outcomes.js";
import { grant } from "../../support/provision.js";
import { BROKEN_PATH, createPair, put } from "../../support/relay.js";
import { list } from "../../support/revocation.js";
import { askForRole, createRoleHolder } from "../../support/roles.js";

const STALE = 6 * SECOND;

test("a role's session costs no call until the role changes, and is then judged as the role", async () => {
  const { issuer, validator, bucket } = await createPair();
  const { user, role, session } = await createRoleHolder(issuer, { bucket });
  expect(await put(validator, bucket, session)).toMatchObject(OK);
  expect(validator.calls).toEqual([]);

  // The user's own right to write must not stand in for the role's.
  await grant(bucket, user);
  await issuer.admin.patch(`/v1/s3/roles/${role.name}`, { mode: "ReadOnly" });
  advance(STALE);
  expect([await put(validator, bucket, session), await list(validator, bucket, session)]).toMatchObject([DENIED, OK]);
  expect(validator.calls.filter((call) => call !== "changes")).toEqual(["role-review"]);

  await issuer.admin.delete(`/v1/s3/roles/${role.name}`);
  advance(STALE);
  expect(await list(validator, bucket, session)).toMatchObject(DENIED);
});

test("STS at a validator gives the issuer's refusal, or 503 while the issuer is out of reach", async () => {
  const { issuer, validator, bucket } = await createPair();
  const { user, role } = await createRoleHolder(issuer, { bucket });
  expect(await outcomeOf(askForRole(validator, bucket.owner.key, role))).toMatchObject(DENIED);
  validator.path = BROKEN_PATH;
  expect(await outcomeOf(askForRole(validator, user.key, role))).toMatchObject(UNAVAILABLE);
});
