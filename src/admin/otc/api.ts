import * as v from "valibot";
import { ServiceError } from "../../base/errors.ts";
import { noSuchUser, type User, type Users } from "../../db/users.ts";
import { vendorErrorStatus } from "../actor.ts";
import { fields, text } from "../input.ts";
import { authorityOver, KEY_WRITERS, lookUpFor } from "../key-authority.ts";
import { type AdminApi, jsonReply, route } from "../route.ts";

const TITLES: Readonly<Record<number, string>> = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  409: "Conflict",
  500: "Internal Server Error",
  501: "Not Implemented",
  503: "Service Unavailable",
};

async function findByIdOrName(users: Users, idOrName: string): Promise<User> {
  const [byId] = await users.findByIds([idOrName]);
  const [byName] = await users.findByNames([idOrName]);
  if (byId && byName) {
    throw new ServiceError("InvalidArgument", '"user_id" is the id of one user and the name of another.');
  }
  const user = byId ?? byName;
  if (!user) throw noSuchUser(idOrName);
  return user;
}

const CREATE_CREDENTIAL = route({
  name: "OtcCreateCredential",
  summary: "Create a key",
  method: "POST",
  path: "/v3.0/OS-CREDENTIAL/credentials",
  needs: KEY_WRITERS,
  body: fields({ credential: fields({ user_id: v.string(), description: v.optional(text(256)) }) }),
  status: 201,
  async run({ actor, db, body: { credential }, audit }) {
    const owner = await lookUpFor(actor, findByIdOrName(db.users, credential.user_id));
    audit.target_user = owner.name;
    const { notAfter } = authorityOver(owner, actor);
    const key = await db.keys.create(owner, { description: credential.description, notAfter });
    audit.target_key_id = key.id;
    return {
      credential: {
        access: key.id,
        secret: key.secret.reveal(),
        status: key.status,
        user_id: owner.id,
        description: key.description,
        // Clients may expect exactly six fractional digits.
        create_time: new Date(key.createdAt).toISOString().replace("Z", "000Z"),
      },
    };
  },
});

/** The call of Open Telekom Cloud's IAM that creates a permanent access key. */
export const OTC_API: AdminApi = {
  root: "/v3.0",
  routes: [CREATE_CREDENTIAL],
  errorReply(error) {
    const { status, headers } = vendorErrorStatus(error);
    const isOverLimit = error.code === "AccessKeyLimitExceeded";
    const code = isOverLimit ? 400 : status;
    const message = isOverLimit ? "akSkNumExceed" : error.message;
    return jsonReply(code, { error: { message, code, title: TITLES[code] ?? error.code } }, headers);
  },
};
