import * as v from "valibot";
import { ServiceError } from "../../base/errors.ts";
import { noSuchUser, type User, type Users } from "../../db/users.ts";
import { fields } from "../input.ts";

/** The example in Qumulo's guide has all three, and asks for just one to be filled in. None can name a user. */
const PLACEHOLDERS = ["<my_username>", "<my_sid>", "<my_auth_id>"];

// Qumulo's clients send back the nulls that they were given.
const Part = v.nullish(
  v.pipe(
    v.string(),
    v.transform((text) => (PLACEHOLDERS.includes(text) ? null : text)),
  ),
);

/** A user as Qumulo's API names one. */
export const Identity = fields({ name: Part, uid: Part, auth_id: Part, sid: Part, gid: Part, domain: Part });
type Identity = v.InferOutput<typeof Identity>;

export const OwnerAnswer = v.object({
  auth_id: v.string(),
  domain: v.literal("LOCAL"),
  name: v.string(),
  uid: v.null(),
  gid: v.null(),
  sid: v.null(),
});

export function showOwner({ id, name }: User): v.InferOutput<typeof OwnerAnswer> {
  return { auth_id: id, domain: "LOCAL", name, uid: null, gid: null, sid: null };
}

/** Finds the user. If the identity names them in several ways, all of those must agree. */
export async function resolveIdentity(identity: Identity, users: Users): Promise<User> {
  const { name, uid, auth_id: authId, sid, gid, domain } = identity;
  if (sid || gid || (domain && domain.toUpperCase() !== "LOCAL")) throw noDirectoryService();

  const spellings = [name, uid, authId && `auth_id:${authId.replace(/^auth_id:/, "")}`];
  const found: User[] = [];
  for (const spelling of spellings) {
    if (spelling) found.push(await findBySpelling(spelling, users));
  }

  const [user] = found;
  if (!user) throw new ServiceError("InvalidArgument", '"user" in the body needs a name, uid or auth_id.');
  if (found.some(({ id }) => id !== user.id)) {
    throw new ServiceError("NoSuchUser", 'No one user has all of the name, uid and auth_id in "user".');
  }
  return user;
}

async function findBySpelling(spelling: string, users: Users): Promise<User> {
  if (/^(ad|sid|gid):|\\/i.test(spelling)) throw noDirectoryService();
  if (!spelling.startsWith("auth_id:")) return users.get(spelling.replace(/^local:/i, ""));
  const [user] = await users.findByIds([spelling.slice("auth_id:".length)]);
  if (!user) throw noSuchUser(spelling);
  return user;
}

function noDirectoryService(): ServiceError {
  return new ServiceError(
    "InvalidArgument",
    "bucketpass has no directory service, so it knows no SID, group or Active Directory identity. " +
      "Give a local user by name, uid or auth_id.",
  );
}
