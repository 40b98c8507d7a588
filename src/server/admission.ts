// A request starts among the strangers, and moves to its lane once its sender has proven a credential. So whatever a
// stranger holds back or leaves unread, it holds no place that a proven request needs. docs/limits.md has the rules.

import { ServiceError, slowDown } from "../base/errors.ts";
import type { Exchange, RawRequest, Slot } from "../base/http.ts";
import { splitOnce } from "../base/target.ts";
import { hasSessionParameter } from "../s3/request.ts";
import type { Lane, Limits, UnprovenLane, UnprovenSlot } from "./limits.ts";
import { type BodyWatcher, withStallTimeout } from "./limits.ts";

/** What a request says of itself. This only picks its places, and decides no right. */
export interface RequestClass {
  /** Where it counts at first. */
  readonly startsIn: UnprovenLane;
  /** Where it counts once it is proven. */
  readonly lane: Lane;
  /** It can be judged without a call of its own to the database, so it is let in however many wait for one. */
  readonly needsNoQuery: boolean;
}

/** For the server's own routes that anyone may call. */
export const PUBLIC_ROUTE: RequestClass = { startsIn: "anonymous", lane: "control", needsNoQuery: true };

const SIGNED_QUERY = /(^|&)(X-Amz-Signature|AWSAccessKeyId)=/;
const SESSION_IN_QUERY = /(^|&)X-Amz-(S3session|Security)-Token=/i;

/** The claim of an S3 or STS request. Its operation and its sender are found later, from the parsed request. */
export function classifyAwsRequest(request: RawRequest, isSts: boolean): RequestClass {
  if (isSts) return { startsIn: "unproven", lane: "control", needsNoQuery: false };
  const { method, target, headers } = request;
  const [, query] = splitOnce(target, "?");
  // A form has its signature in its body, and a browser's signed request cannot start without its preflight.
  const mayBeSigned =
    headers.has("authorization") || method === "POST" || method === "OPTIONS" || SIGNED_QUERY.test(query);
  const hasToken =
    headers.has("x-amz-s3session-token") || headers.has("x-amz-security-token") || SESSION_IN_QUERY.test(query);
  const hasBody = headers.has("transfer-encoding") || (headers.get("content-length") ?? "0") !== "0";
  return {
    startsIn: mayBeSigned ? "unproven" : "anonymous",
    lane: method === "GET" && !hasBody && hasSessionParameter(request) ? "session" : "data",
    // With an Origin, the bucket's CORS rules are looked up first.
    needsNoQuery: mayBeSigned && hasToken && !headers.has("origin"),
  };
}

/** Gives a request a place, or throws `SlowDown` before anything of its body is read. */
export function admit(exchange: Exchange, requestClass: RequestClass, limits: Limits): Ticket {
  if (!hasRoomFor(requestClass, limits)) throw tooBusy();
  return new Ticket(exchange, requestClass, limits);
}

function hasRoomFor({ startsIn, needsNoQuery }: RequestClass, { inFlight }: Limits): boolean {
  return needsNoQuery || !inFlight[startsIn].isBacklogged();
}

function tooBusy(): ServiceError {
  return slowDown("The server has too many requests in flight. Try again.", 1);
}

function alreadyAnswered(): ServiceError {
  return new ServiceError("IncompleteBody", "The request was answered before its body had ended.");
}

/** One request's hold on a place. It lasts until the handler has ended, and the reply has left or the client has gone. */
export class Ticket implements Slot, BodyWatcher {
  /** The request as the later steps get it: its body may not stall, and proving a credential moves it to its lane. */
  readonly admitted: Exchange;
  readonly #exchange: Exchange;
  readonly #limits: Limits;
  #requestClass: RequestClass;
  #slot: Slot;
  /** The same as `#place`, for as long as the sender is a stranger. */
  #unprovenSlot: UnprovenSlot | undefined;
  #lease: number | undefined;
  #isHandling = true;
  #hasClient: boolean;
  #isRelayed = false;
  /** Fails the read of the body that is under way. */
  #failRead: ((error: ServiceError) => void) | undefined;
  #eviction: ServiceError | undefined;

  constructor(exchange: Exchange, requestClass: RequestClass, limits: Limits) {
    this.#exchange = exchange;
    this.#limits = limits;
    this.#requestClass = requestClass;
    this.#slot = this.#unprovenSlot = limits.inFlight[requestClass.startsIn].enter(() => this.#evict());
    this.#hasClient = exchange.occupy !== undefined;
    exchange.occupy?.(this);

    const { request, requestId, defer, respond } = exchange;
    this.admitted = {
      request: request.body ? { ...request, body: withStallTimeout(request.body, limits.stallTime, this) } : request,
      requestId,
      defer,
      respond,
      markProven: () => this.markProven(),
      markRelayed: () => this.markRelayed(),
    };
  }

  /** From now on this counts as the request that a validator has sent inside it. Throws if that has no room. */
  reclassify(requestClass: RequestClass): void {
    if (this.#eviction) throw this.#eviction;
    this.#slot.release();
    const hasRoom = hasRoomFor(requestClass, this.#limits);
    this.#requestClass = requestClass;
    this.#unprovenSlot = this.#limits.inFlight[requestClass.startsIn].enter(() => this.#evict());
    this.#moveTo(this.#unprovenSlot);
    if (!hasRoom) throw tooBusy();
  }

  markProven(): void {
    if (!this.#unprovenSlot) return;
    if (this.#eviction) throw this.#eviction;
    const slot = this.#limits.inFlight[this.#requestClass.lane].take();
    if (!slot) throw tooBusy();
    this.#unprovenSlot = undefined;
    this.#moveTo(slot);
    this.#exchange.connection?.mark("proven");
  }

  markRelayed(): void {
    if (this.#eviction) throw this.#eviction;
    const { startsIn, needsNoQuery } = this.#requestClass;
    // It was let in on the claim that it would need no call.
    if (needsNoQuery && this.#limits.inFlight[startsIn].isBacklogged()) throw tooBusy();
    this.#isRelayed = true;
    if (startsIn === "unproven") this.#exchange.connection?.mark("relayed");
  }

  beginRead(fail: (error: ServiceError) => void): void {
    if (this.#eviction) throw this.#eviction;
    if (!this.#isHandling && !this.#hasClient) throw alreadyAnswered();
    this.#failRead = fail;
    if (this.#isHandling && !this.#isRelayed) this.#unprovenSlot?.setWaiting(true);
  }

  endRead(bytes: number): void {
    if (this.#eviction) throw this.#eviction;
    this.#failRead = undefined;
    if (!this.#isHandling || this.#isRelayed) return;
    this.#unprovenSlot?.setWaiting(false);
    this.#unprovenSlot?.addBytes(bytes);
  }

  endHandler(): void {
    this.#isHandling = false;
    if (!this.#hasClient) {
      this.#end();
    } else if (this.#unprovenSlot) {
      if (this.#isRelayed) this.#exchange.connection?.mark("unproven");
      this.#unprovenSlot.setWaiting(true);
    }
  }

  /** The platform calls this when the reply has left or the client has gone. */
  release(): void {
    this.#hasClient = false;
    if (!this.#isHandling) this.#end();
  }

  holdFor(milliseconds: number): void {
    this.#lease = milliseconds;
    this.#slot.holdFor(milliseconds);
  }

  #end(): void {
    this.#slot.release();
    // A relay that the issuer has refused is still waiting for the body, and would outlive its place.
    this.#failRead?.(alreadyAnswered());
  }

  #moveTo(slot: Slot): void {
    this.#slot.release();
    this.#slot = slot;
    if (this.#lease !== undefined) slot.holdFor(this.#lease);
  }

  /** Another request calls this. One that waits for its body is told why, and one that is being answered is cut off. */
  #evict(): void {
    const error = slowDown("Too many requests are waiting for their senders, and this one was the oldest.", 1);
    this.#eviction = error;
    const { connection, interrupt } = this.#exchange;
    const end = this.#isHandling ? () => this.#failRead?.(error) : () => connection?.cut();
    if (interrupt) interrupt(end);
    else end();
  }
}
