// Who may do what, as the manual says it. Nothing here knows of tokens, revisions, caches or the feed.
//
// A state holds all rights at one moment:
//   users    by name: { isKeyActive, isDenied }, where a denied user's own policy denies every session
//   buckets  by name: { id, owner, place, policy }, where a policy is { user, mode, until } and lets one more user in
//   role     { bucketId, mode, trusts }
//   revoked  the ids of the sessions that have been cut off
//
// A caller is a user's key, { user }, or a session:
//   { user, id, ancestors, bucketName, bucketId, mode, prefix, isAutomatic, isRole, judgedAt, expiresAt }

export const ROLE_PREFIX = "in/";
export const UPLOADS = ["PutObject", "UploadPart", "PostObject"];

export const isSession = (caller) => caller.id !== undefined;

/** A key must be active. A session ends for good when it is revoked, or any session that it came from. */
export function isCutOff(state, caller) {
  if (!isSession(caller)) return !state.users[caller.user].isKeyActive;
  return [caller.id, ...caller.ancestors].some((id) => state.revoked.includes(id));
}

/** Only an upload, whose key was signed when it began, may outlast its session. */
export function isTooLate({ caller, operation }, beganAt, endedAt) {
  return isSession(caller) && (UPLOADS.includes(operation) ? beganAt : endedAt) >= caller.expiresAt;
}

/** The `bucket` in which the request may take effect at this time, and in which `mode`. Nothing if it may not. */
export function permit(state, { caller, operation, bucketName, key }, now) {
  const bucket = state.buckets[bucketName];
  if (!bucket) return undefined;
  if (operation === "PutBucketPolicy") {
    return !isSession(caller) && bucket.owner === caller.user ? { bucket } : undefined;
  }
  if (operation === "AssumeRole") {
    const mode = isSession(caller) ? undefined : modeOfRole(state, bucket, caller.user);
    return mode && { bucket, mode };
  }

  const mode = isSession(caller)
    ? modeOfSession(state, bucketName, caller)
    : modeOfUser(state, bucket, caller.user, now);
  if (operation === "CreateSession") return mode && { bucket, mode };
  return mode === "ReadWrite" && key.startsWith(caller.prefix ?? "") ? { bucket, mode } : undefined;
}

function modeOfUser(state, { owner, policy }, user, time) {
  if (state.users[user].isDenied) return undefined;
  if (owner === user) return "ReadWrite";
  return policy?.user === user && time < policy.until ? policy.mode : undefined;
}

function modeOfRole({ role, users }, bucket, user) {
  return role.bucketId === bucket.id && role.trusts === user && !users[user].isDenied ? role.mode : undefined;
}

/** A session has what it was given, less what has been taken since. Only an automatic one follows its bucket's name. */
function modeOfSession(state, bucketName, session) {
  const bucket = state.buckets[bucketName];
  if (bucketName !== session.bucketName) return undefined;
  if (bucket.id !== session.bucketId && !session.isAutomatic) return undefined;
  const today = session.isRole
    ? modeOfRole(state, bucket, session.user)
    : modeOfUser(state, bucket, session.user, session.judgedAt);
  return today === "ReadWrite" ? session.mode : today;
}
