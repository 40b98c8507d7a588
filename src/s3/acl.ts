import { ServiceError } from "../base/errors.ts";

/** The canned ACLs that a bucket can have. Objects have none of their own. */
export const ACLS = ["private", "public-read"] as const;
export type Acl = (typeof ACLS)[number];

export function parseAcl(text: string): Acl {
  const acl = ACLS.find((known) => known === text);
  if (acl) return acl;
  if (text === "public-read-write") throw noAnonymousWrites();
  throw new ServiceError("InvalidArgument", "A bucket's ACL is private or public-read. Use a policy for all else.");
}

export function noAnonymousWrites(): ServiceError {
  return new ServiceError(
    "InvalidArgument",
    "public-read-write is refused: anyone could then replace or delete objects, and no log could say who. " +
      "Use public-read, and give writers a session or a presigned URL.",
  );
}
