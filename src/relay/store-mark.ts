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

// A validator on another store than its issuer's would acknowledge writes that no one else can find. Settings cannot
// show that: one store has many addresses, and an R2 binding has none. So the issuer leaves a random object in its own.
// In the same call each end tells the other its domains and hosts, and both warn if they could read a host differently.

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

/** The issuer's answer. */
export async function storeMark(about: unknown, services: Services): Promise<StoreMark & ServerNames> {
  const { store, log, domains, hosts } = services;
  warnOfDisagreement(namesIn(about), services, log);
  return { ...(await ensureMark(store)), domains, hosts };
}

/** `undefined` if the other end is of a release that does not tell its names. */
function namesIn(message: unknown): ServerNames | undefined {
  return v.is(Names, message) ? { domains: message.domains, hosts: message.hosts } : undefined;
}

/** What each server's log has been told. A validator asks again and again for as long as it finds no mark. */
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

/** What a validator knows of whether its store is the issuer's. */
export class StoreCheck {
  readonly #issuer: IssuerClient;
  readonly #store: ObjectStore;
  readonly #log: Log;
  readonly #names: ServerNames;
  #finding: "none" | "failed" | "same" | "different" = "none";

  constructor(issuer: IssuerClient, store: ObjectStore, log: Log, names: ServerNames) {
    this.#issuer = issuer;
    this.#store = store;
    this.#log = log;
    this.#names = names;
  }

  get hasPassed(): boolean {
    return this.#finding === "same";
  }

  /** Never throws. Only a match is final, since two issuers may each have written a mark at the same moment. */
  async run(): Promise<void> {
    if (this.hasPassed) return;
    try {
      const theirs = await this.#issuer.ask<StoreMark>("store", this.#names);
      warnOfDisagreement(this.#names, namesIn(theirs), this.#log);
      this.#compare(await readMark(this.#store), theirs);
    } catch (error) {
      if (this.#finding !== "none") return;
      this.#finding = "failed";
      this.#log("store.unchecked", { cause: describeError(error) });
    }
  }

  refuseIfDifferent(): void {
    if (this.#finding !== "different") return;
    const message = "This validator's store is not its issuer's. Give both the same upstream or R2 bucket.";
    throw new ServiceError("ServiceUnavailable", message);
  }

  #compare(ours: StoreMark, theirs: StoreMark): void {
    const isSame = ours.kind === theirs.kind && ours.etag !== undefined && ours.etag === theirs.etag;
    const finding = isSame || this.hasPassed ? "same" : "different";
    if (finding === "different" && this.#finding !== finding) {
      this.#log("store.different", { store: ours.kind, issuer_store: theirs.kind });
    }
    this.#finding = finding;
  }
}
