import * as v from "valibot";
import type { DirectoryAuthority } from "../auth/directory-authority.ts";
import { ServiceError } from "../base/errors.ts";
import { type Clock, describeError } from "../base/log.ts";
import type { Directory } from "../db/directory.ts";
import { readFeedPage } from "../db/feed-pages.ts";
import type { FeedPage, Subject } from "../token/change.ts";
import { type Access, SESSION_MODES } from "../token/session.ts";
import { understand } from "./inbox.ts";
import type { BucketFacts, Review } from "./issuer-client.ts";

// Each answer comes from the database, never from this process's copy of the feed. A validator may have heard of a
// change from another issuer already, and would keep an older answer as the one for that change.

export interface CallServices {
  readonly directory: Directory;
  readonly authority: DirectoryAuthority;
  readonly now: Clock;
}

const Mode = v.picklist(SESSION_MODES);
const TextIfAny = v.pipe(
  v.optional(v.nullable(v.string()), null),
  v.transform((text) => text ?? undefined),
);

const Claims = v.object({
  user: v.object({ id: v.string(), name: v.string() }),
  role: v.optional(
    v.object({
      id: v.string(),
      name: v.string(),
      sessionName: v.string(),
      seconds: v.number(),
      webIdentity: v.optional(v.object({ issuer: v.string(), audience: v.string(), subject: v.string() })),
    }),
  ),
  bucket: v.object({ id: v.string(), name: v.string() }),
  mode: Mode,
  prefix: v.string(),
  encryption: v.variant("algorithm", [
    v.object({ algorithm: v.literal("AES256"), kmsKeyId: TextIfAny }),
    v.object({ algorithm: v.literal("aws:kms"), kmsKeyId: v.string() }),
  ]),
  automatic: v.boolean(),
  choseEncryption: v.boolean(),
  judged: v.object({
    mode: Mode,
    prefix: v.string(),
    facts: v.object({
      time: v.number(),
      sourceIp: TextIfAny,
      secureTransport: v.boolean(),
      authType: v.picklist(["REST-HEADER", "REST-QUERY-STRING", "POST"]),
      signatureVersion: v.picklist(["AWS4-HMAC-SHA256", "AWS"]),
      signatureAge: v.number(),
    }),
  }),
});

const Whole = v.pipe(v.number(), v.safeInteger());
const Position = v.object({
  after: Whole,
  seen: v.optional(Whole),
  last: v.optional(
    v.object({
      subject: v.custom<Subject>((subject) => typeof subject === "string"),
      effect: v.picklist(["review", "cut-off"]),
      revision: Whole,
      madeAt: v.number(),
    }),
  ),
});

export async function feedPage(about: unknown, { directory, now }: CallServices): Promise<FeedPage> {
  return readFeedPage(directory.changes, understand(Position, about), now());
}

export async function reviewSession(about: unknown, { authority }: CallServices): Promise<Review> {
  try {
    return { access: withoutPolicy(await authority.review(understand(Claims, about))) };
  } catch (error) {
    if (!(error instanceof ServiceError) || (error.code !== "AccessDenied" && error.code !== "NoSuchBucket")) {
      throw error;
    }
    const cause = error.cause === undefined ? {} : { cause: describeError(error.cause) };
    return { refusal: { code: error.code, message: error.message, ...cause } };
  }
}

export async function bucketFacts(about: unknown, { directory }: CallServices): Promise<{ bucket?: BucketFacts }> {
  const { name } = understand(v.object({ name: v.string() }), about);
  const bucket = await directory.buckets.find(name);
  if (!bucket) return {};
  return { bucket: { id: bucket.id, cors: bucket.cors === undefined ? undefined : JSON.parse(bucket.cors) } };
}

function withoutPolicy({ bucket: { id, name, account, location }, mode, prefix, encryption }: Access): Access {
  return { bucket: { id, name, account, location }, mode, prefix, encryption };
}
