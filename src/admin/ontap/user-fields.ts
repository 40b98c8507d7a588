import * as v from "valibot";
import type { KeyOrder } from "../../db/key-rules.ts";
import { fields, text } from "../input.ts";
import { Uuid } from "./call.ts";
import { parseTime, TIME_FORMS } from "./time.ts";

/** What the bodies of POST and PATCH share. */
export const USER_FIELDS = {
  comment: v.optional(text(256)),
  access_key: v.optional(v.string()),
  secret_key: v.optional(v.string()),
  key_time_to_live: v.optional(v.string()),
  key_expiry_time: v.optional(v.pipe(v.string(), v.transform(parseTime), v.number(`must be ${TIME_FORMS}`))),
  // Whichever SVM this names, it is this server.
  svm: v.optional(fields({ name: v.optional(v.string()), uuid: v.optional(Uuid), _links: v.optional(v.unknown()) })),
};

export const UserFields = fields(USER_FIELDS);
export type UserFields = v.InferOutput<typeof UserFields>;

export function toOrder(body: UserFields, now: number): KeyOrder {
  const { key_time_to_live: timeToLive, key_expiry_time: expiresAt } = body;
  // The example bodies in ONTAP's reference have a time to live and, beside it, the expiry of some earlier key.
  const isLeftOver = timeToLive !== undefined && expiresAt !== undefined && expiresAt <= now;
  return {
    accessKeyId: body.access_key,
    secretAccessKey: body.secret_key,
    timeToLive,
    expiresAt: isLeftOver ? undefined : expiresAt,
  };
}
