import { ServiceError } from "../base/errors.ts";
import type { Directory } from "../db/directory.ts";
import type { Role } from "../db/roles.ts";
import type { User } from "../db/users.ts";
import { fillRolePrefix, trustsWebIdentity } from "../policy/trust.ts";
import { checkKey } from "../s3/names.ts";
import type { Access, AssumedRole, Facts, SessionMode, WebIdentity } from "../token/session.ts";
import { type ReviewedClaims, withinSealed } from "./review.ts";
import { BEST_MODE_FIRST, type Rights, type RoleQuestion } from "./rights.ts";
import { denied } from "./scope.ts";
import { revoked } from "./standing.ts";

/** Who takes a role: a user who has signed, or someone whose provider's token has been verified. */
export type Taker =
  | { readonly user: User; readonly webIdentity?: undefined }
  | { readonly user?: undefined; readonly webIdentity: WebIdentity };

/** One answer for a role that does not exist and for one that does not trust the caller. The log tells them apart. */
export function mayNotAssume(reason: string): ServiceError {
  return new ServiceError("AccessDenied", "There is no such role, or it does not trust this caller.", {
    cause: reason,
  });
}

/** Decides what a role gives: when it is taken, and by the same rules again when something has changed. */
export class RoleAuthority {
  readonly #directory: Directory;
  readonly #rights: Rights;

  constructor(directory: Directory, rights: Rights) {
    this.#directory = directory;
    this.#rights = rights;
  }

  /** The role's mode is granted or refused, never lowered. */
  async grant(role: Role, taker: Taker, facts: Facts): Promise<Access> {
    if (!trusts(role, taker)) throw mayNotAssume("The role's trust does not cover the caller.");
    const question = {
      role,
      user: taker.user,
      facts,
      bucket: await this.#bucketOf(role),
      prefix: prefixFor(role, taker),
    };
    const mode = this.#firstAllowed(question, [role.mode]);
    const { bucket, prefix } = question;
    return { bucket, mode, prefix, encryption: this.#rights.roleEncryption(question) };
  }

  /** The slow path. What is left is what both the token and today's role give. */
  async review(session: ReviewedClaims, assumed: AssumedRole): Promise<Access> {
    const [role] = await this.#directory.roles.findByIds([assumed.id]);
    const taker = await this.#takerOf(session, assumed);
    if (!role || !taker) throw revoked();
    if (!trusts(role, taker)) throw ended("its role no longer trusts its holder");
    if (assumed.seconds > role.maxSeconds) throw ended("its role no longer allows one so long");
    if (role.bucket.id !== session.bucket.id) throw ended("its role is now for another bucket");

    const { judged } = session;
    const rolePrefix = prefixFor(role, taker);
    const prefix = narrowerOf(session.prefix, rolePrefix);
    const bucket = await this.#bucketOf(role);
    const question = {
      role,
      user: taker.user,
      facts: judged.facts,
      bucket,
      prefix: narrowerOf(judged.prefix, rolePrefix),
    };
    const mayWrite = role.mode === "ReadWrite" && judged.mode === "ReadWrite";
    const mode = this.#firstAllowed(question, mayWrite ? BEST_MODE_FIRST : ["ReadOnly"]);
    const granted = this.#rights.roleEncryption(
      question,
      session.choseEncryption ? session.encryption.algorithm : undefined,
    );
    // The one thing that can come anew: a session of hours must not go on writing AES256 where the default is aws:kms.
    const followsDefault = !session.choseEncryption && granted.algorithm === "aws:kms";
    const encryption = followsDefault ? granted : withinSealed(granted, session.encryption);
    return { bucket, prefix, mode: mode === "ReadOnly" ? mode : session.mode, encryption };
  }

  async #takerOf(session: ReviewedClaims, { webIdentity }: AssumedRole): Promise<Taker | undefined> {
    if (webIdentity) return { webIdentity };
    const [user] = await this.#directory.users.findByIds([session.user.id]);
    return user && { user };
  }

  async #bucketOf(role: Role) {
    const bucket = await this.#directory.buckets.find(role.bucket.name);
    if (bucket?.id !== role.bucket.id) throw denied(`The bucket of the role "${role.name}" has been deleted.`);
    return bucket;
  }

  #firstAllowed(question: RoleQuestion, modes: readonly SessionMode[]): SessionMode {
    const reasons: string[] = [];
    for (const mode of modes) {
      const { allowed, reason } = this.#rights.decideRole(question, mode);
      if (allowed) return mode;
      reasons.push(`${mode}: ${reason}`);
    }
    const message = `A policy denies this caller a ${modes.join(" or ")} session through the role "${question.role.name}".`;
    throw new ServiceError("AccessDenied", message, { cause: reasons.join(" ") });
  }
}

function trusts({ trust }: Role, taker: Taker): boolean {
  return taker.user ? trust.userIds.includes(taker.user.id) : trustsWebIdentity(trust, taker.webIdentity);
}

function prefixFor(role: Role, { webIdentity }: Taker): string {
  const prefix = fillRolePrefix(role.prefix, webIdentity?.subject);
  if (prefix === undefined) throw denied("The role's prefix needs a subject, and this caller has none that fits.");
  try {
    checkKey(prefix, role.bucket.name);
  } catch (cause) {
    throw new ServiceError("AccessDenied", "With this subject, the role's prefix is too long for a key.", { cause });
  }
  return prefix;
}

function narrowerOf(one: string, other: string): string {
  if (one.startsWith(other)) return one;
  if (other.startsWith(one)) return other;
  throw ended("its role now has another prefix");
}

function ended(why: string): ServiceError {
  return denied(`The session has ended, because ${why}.`);
}
