import { LRUCache } from "lru-cache";
import * as v from "valibot";
import { ServiceError } from "../base/errors.ts";
import type { KeyRing } from "../base/key-ring.ts";
import type { Clock } from "../base/log.ts";
import { MINUTE } from "../base/time.ts";
import type { BodyReader } from "./body-reader.ts";
import { type CallName, Purpose, readMessage, writeMessage } from "./message.ts";

const MAX_SKEW = MINUTE;
/** Room for the largest headers that a platform lets in, even if JSON has to escape every character. */
const MAX_QUESTION_BYTES = 1024 * 1024;
const REMEMBERED_NONCES = 50_000;

const Question = v.object({ time: v.number(), nonce: v.string(), about: v.unknown() });

/** A question that a holder of a sealing key has just asked. */
export interface ProvenQuestion {
  readonly about: unknown;
  /** The start of the reply's body. It is good for this question and no other. */
  answerWith(answer: object): Buffer;
}

/** The issuer's end of the link to its validators. */
export class Inbox {
  readonly #sealingKeys: () => KeyRing;
  readonly #now: Clock;
  readonly #seen = new LRUCache<string, true>({ max: REMEMBERED_NONCES });

  constructor(sealingKeys: () => KeyRing, now: Clock) {
    this.#sealingKeys = sealingKeys;
    this.#now = now;
  }

  async open(call: CallName, body: BodyReader): Promise<ProvenQuestion> {
    const read = await readMessage(body, this.#sealingKeys(), Purpose.question(call), MAX_QUESTION_BYTES);
    if (!("text" in read)) {
      throw new ServiceError("AccessDenied", "The call has no proof under any of the issuer's sealing keys.");
    }
    const { time, nonce, about } = understand(Question, JSON.parse(read.text));
    if (Math.abs(this.#now() - time) > MAX_SKEW) {
      throw new ServiceError("RequestTimeTooSkewed", "The validator's clock is over a minute from the issuer's.");
    }
    if (this.#seen.has(nonce)) throw new ServiceError("AccessDenied", "The call has been made before.");
    this.#seen.set(nonce, true);

    const answerWith = (answer: object) => writeMessage([read.key], Purpose.answer(read.text), JSON.stringify(answer));
    return { about, answerWith };
  }
}

export function understand<Schema extends v.GenericSchema>(schema: Schema, value: unknown): v.InferOutput<Schema> {
  const result = v.safeParse(schema, value);
  if (result.success) return result.output;
  const field = v.getDotPath(result.issues[0]) ?? "about";
  throw new ServiceError("InvalidRequest", `The call's "${field}" is not understood. Run one version at both ends.`);
}
