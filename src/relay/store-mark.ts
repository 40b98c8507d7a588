import * as v from "valibot";
import type { Services } from "../auth/services.ts";
import { randomBytes } from "../base/crypto.ts";
import { ServiceError } from "../base/errors.ts";
import { joined } from "../base/http.ts";
import { describeError, type Log } from "../base/log.ts";
import { disagreementOf, type ServerNames } from "../s3/hosts.ts";
import { freshLocation } from "../s3/object.ts";
import type { ObjectStore } from "../storage/store.ts";
import type { IssuerClient } from "./issuer-client.ts";

// Checks that a validator uses the same store as its issuer. Otherwise it would acknowledge writes that no one else can
// find. Comparing settings does not work, because one store has many addresses and an R2 binding has none. So the
// issuer writes a random object, the mark, and the validator looks for it in its own store.
//
// In the same call, the two exchange their domains and hosts, and both warn if they could read a Host header
// differently.

/** A bucket's id is all digits, so no bucket has this location. */
const LOCATION = freshLocation("validators");
const KEY = "mark";
const MARK_BYTES = 16;

interface StoreMark {
  /** The R2 binding and R2's S3 endpoint can reach one bucket, but do not keep objects in the same way. */
  readonly kind: string;
  readonly etag: string | undefined;
}

const Names = v.object({ domains: v.array(v.string()), hosts: v.optional(v.array(v.string())) });

/** The issuer's handler for the `store` call. */
export async function storeMark(about: unknown, services: Services): Promise<StoreMark & ServerNames> {
  const { store, log, domains, hosts } = services;
  warnOfDisagreement(namesIn(about), services, log);
  return { ...(await ensureMark(store)), domains, hosts };
}

/** `undefined` if the other end runs a release that does not send its domains and hosts. */
function namesIn(message: unknown): ServerNames | undefined {
  return v.is(Names, message) ? { domains: message.domains, hosts: message.hosts } : undefined;
}

/** The warnings already logged, by server. A validator repeats the call for as long as it finds no mark. */
const warned = new WeakMap<Log, Set<string>>();

function warnOfDisagreement(validator: ServerNames | undefined, issuer: ServerNames | undefined, log: Log): void {
  if (!validator || !issuer) return;
  const warning = disagreementOf(validator, issuer);
  if (warning === undefined) return;

  const fields = { warning, validator_domains: validator.domains.join(","), issuer_domains: issuer.domains.join(",") };
  const line = JSON.stringify(fields);
  const lines = warned.get(log) ?? new Set();
  if (lines.has(line)) return;
  warned.set(log, lines.add(line));
  log("domains.different", fields);
}

/** The mark is written when the first validator asks. */
async function ensureMark(store: ObjectStore): Promise<StoreMark> {
  const mark = await readMark(store);
  if (mark.etag !== undefined) return mark;
  const body = { size: MARK_BYTES, chunks: joined(randomBytes(MARK_BYTES)), checksum: () => undefined };
  await store.put(LOCATION, KEY, body, { headers: {} });
  return readMark(store);
}

async function readMark(store: ObjectStore): Promise<StoreMark> {
  return { kind: store.name, etag: (await store.head(LOCATION, KEY))?.etag };
}

/** A validator's check that its store is the same as the issuer's. */
export class StoreCheck {
  readonly #issuer: IssuerClient;
  readonly #store: ObjectStore;
  readonly #log: Log;
  readonly #names: ServerNames;
  #result: "none" | "failed" | "same" | "different" = "none";

  constructor(issuer: IssuerClient, store: ObjectStore, log: Log, names: ServerNames) {
    this.#issuer = issuer;
    this.#store = store;
    this.#log = log;
    this.#names = names;
  }

  get hasPassed(): boolean {
    return this.#result === "same";
  }

  /** Never throws. Only a match is final, since two issuers may each have written a mark at the same moment. */
  async run(): Promise<void> {
    if (this.hasPassed) return;
    try {
      const theirs = await this.#issuer.ask<StoreMark>("store", this.#names);
      warnOfDisagreement(this.#names, namesIn(theirs), this.#log);
      this.#compare(await readMark(this.#store), theirs);
    } catch (error) {
      if (this.#result !== "none") return;
      this.#result = "failed";
      this.#log("store.unchecked", { cause: describeError(error) });
    }
  }

  refuseIfDifferent(): void {
    if (this.#result !== "different") return;
    const message = "This validator's store is not its issuer's. Give both the same upstream or R2 bucket.";
    throw new ServiceError("ServiceUnavailable", message);
  }

  #compare(ours: StoreMark, theirs: StoreMark): void {
    const isSame = ours.kind === theirs.kind && ours.etag !== undefined && ours.etag === theirs.etag;
    const result = isSame || this.hasPassed ? "same" : "different";
    if (result === "different" && this.#result !== result) {
      this.#log("store.different", { store: ours.kind, issuer_store: theirs.kind });
    }
    this.#result = result;
  }
}
