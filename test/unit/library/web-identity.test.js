import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { createValidator } from "../../../src/validator.ts";
import { sign } from "../../support/signing.js";
import { KEYS, VECTORS } from "../token/helpers.js";
import { NOWHERE, toRequest } from "./helpers.js";

test("the library gives a web identity's session a user id of its own", async () => {
  const { keyId, token, session } = VECTORS.valid.find((vector) => vector.session.role?.webIdentity);
  const { id, name, sessionName, webIdentity } = session.role;
  const { time } = session.judged.facts;
  const validate = createValidator({ sealingKeys: `${keyId}:${KEYS.get(keyId).toString("base64")}`, now: () => time });

  const credentials = { accessKeyId: session.accessKeyId, secretAccessKey: session.secret, sessionToken: token };
  const request = { target: `/${session.bucket.name}/${encodeURI(session.prefix)}note` };
  const accepted = await validate(toRequest(await sign(NOWHERE, credentials, request, { date: new Date(time) })));

  const userId = createHash("sha256").update(`${webIdentity.issuer}\n${webIdentity.subject}`).digest("hex");
  expect(accepted.session.user).toEqual({ id: userId, name: `role:${name}` });
  expect(accepted.session.role).toEqual({ id, name, sessionName, webIdentity });
});
