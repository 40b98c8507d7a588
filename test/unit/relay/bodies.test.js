import { describe, expect, test } from "vitest";
import { send } from "../../support/http.js";
import { DENIED } from "../../support/outcomes.js";
import { askForSession, createUser, policyOf, statement } from "../../support/provision.js";
import { createPair, rewriting } from "../../support/relay.js";
import { createRoleHolder } from "../../support/roles.js";
import { sendSigned } from "../../support/signing.js";

const CHANGED = { ...DENIED, message: expect.stringContaining("changed between the validator and the issuer") };

describe("a body that is changed on the link", () => {
  test("adds no parameter to an STS call", async () => {
    const { issuer, validator } = await createPair();
    const { role } = await createRoleHolder(issuer);
    const query = new URLSearchParams({
      Action: "AssumeRoleWithWebIdentity",
      RoleArn: role.arn,
      RoleSessionName: "me",
    });
    const ask = () => send(validator, { target: `/?${query}` });
    expect(await ask()).toMatchObject({ message: "WebIdentityToken is missing." });
    validator.path = rewriting({ request: (text) => `${text}&WebIdentityToken=a&DurationSeconds=43200` });
    expect(await ask()).toMatchObject(CHANGED);
  });

  test("sets no other policy, although the client has not signed it", async () => {
    const { issuer, validator, bucket } = await createPair();
    const user = await createUser(issuer);
    const body = JSON.stringify(policyOf(statement(bucket, { Effect: "Deny", Principal: { AWS: user.arn } })), null, 1);
    const headers = { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
    const request = { method: "PUT", target: `/${bucket.name}?policy`, headers, body };
    expect((await sendSigned(validator, bucket.owner.key, request)).status).toBeLessThan(300);
    validator.path = rewriting({ request: (text) => text.replace(' "Deny"', '"Allow"') });
    const answer = await sendSigned(validator, bucket.owner.key, request);
    expect(await askForSession(bucket, user.key)).toMatchObject(DENIED);
    expect(answer).toMatchObject(CHANGED);
  });
});

test("a body that gives orders is not relayed if it is too long for the proof", async () => {
  const { validator, bucket } = await createPair();
  const request = { method: "POST", target: `/${bucket.name}?delete`, body: [Buffer.alloc(3 * 1024 ** 2), "x"] };
  expect(await send(validator, request)).toMatchObject({ code: "EntityTooLarge" });
  expect(validator.calls).not.toContain("relay");
});
