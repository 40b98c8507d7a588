import { LRUCache } from "lru-cache";
import { ServiceError } from "../base/errors.ts";
import type { Bucket } from "../directory/buckets.ts";
import type { User } from "../directory/users.ts";
import { compilePolicy, type Policy } from "../policy/compile.ts";
import { type Decision, decide } from "../policy/decide.ts";
import { userArn } from "../policy/principals.ts";
import type { Access, Facts, SessionMode } from "../token/session.ts";

/** With no mode asked for, a user gets the first of these that the policies allow. */
export const BEST_MODE_FIRST: readonly SessionMode[] = ["ReadWrite", "ReadOnly"];

export interface Question {
  readonly user: User;
  readonly bucket: Bucket;
  readonly prefix: string;
  readonly facts: Facts;
}

/** Puts questions about sessions to the policy engine. */
export class Rights {
  /** Keyed by the policy's text, so an entry can never be stale. */
  readonly #compiled = new LRUCache<string, Policy>({
    maxSize: 2 * 1024 * 1024,
    sizeCalculation: (_policy, text) => text.length,
    memoMethod: (text) => compilePolicy(JSON.parse(text)),
  });

  /** Access in the first of `modes` that is allowed. Throws if none is. */
  grant(question: Question, modes: readonly SessionMode[]): Access {
    const { user, bucket, prefix } = question;
    const reasons: string[] = [];
    for (const mode of modes) {
      const { allowed, reason } = this.decideSession(question, mode);
      if (allowed) return { bucket, mode, prefix };
      reasons.push(`${mode}: ${reason}`);
    }
    // The deciding statements go to the log. The client may have no right to read the policies.
    const session = `a ${modes.join(" or ")} session${prefix === "" ? "" : " with this prefix"}`;
    throw new ServiceError("AccessDenied", `The user "${user.name}" has no right to ${session} on this bucket.`, {
      cause: reasons.join(" "),
    });
  }

  decideSession({ user, bucket, prefix, facts }: Question, mode: SessionMode): Decision {
    return decide(
      {
        principal: { id: user.id, account: user.account, isAdmin: user.privileges.includes("admin") },
        action: "s3express:CreateSession",
        resource: {
          service: "s3express",
          account: bucket.account,
          path: `bucket/${bucket.name}`,
          ownerId: bucket.owner.id,
        },
        conditions: {
          "s3express:SessionMode": mode,
          "s3express:authType": facts.authType,
          "s3express:signatureAge": facts.signatureAge,
          "s3express:signatureversion": facts.signatureVersion,
          "s3express:ResourceAccount": bucket.account,
          "aws:username": user.name,
          "aws:PrincipalArn": userArn(user),
          "aws:PrincipalAccount": user.account,
          "aws:CurrentTime": facts.time,
          "aws:SourceIp": facts.sourceIp,
          "aws:SecureTransport": facts.secureTransport,
          "bucketpass:Prefix": prefix === "" ? undefined : prefix,
        },
      },
      { user: this.#policy(user.policy), bucket: this.#policy(bucket.policy) },
    );
  }

  #policy(text: string | undefined): Policy | undefined {
    return text === undefined ? undefined : this.#compiled.memo(text);
  }
}
