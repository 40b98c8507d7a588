// Admission control. A request starts in a lane for unauthenticated requests, and moves to its own lane once it has
// been authenticated. So a client without credentials, however slowly it sends or reads, never holds a slot that an
// authenticated request needs. docs/limits.md has the rules.

import { ServiceError, slowDown } from "../base/errors.ts";
import type { Exchange, RawRequest, Slot } from "../base/http.ts";
import { splitOnce } from "../base/target.ts";
import { hasSessionParameter } from "../s3/request.ts";
import type { Lane, Limits, UnprovenLane, UnprovenSlot } from "./limits.ts";
import { type BodyWatcher, withStallTimeout } from "./limits.ts";

/** How a request is classified before it is authenticated. This only selects its lanes, and never grants access. */
export interface RequestClass {
  /** Its lane until it is authenticated. */
  readonly startsIn: UnprovenLane;
  /** Its lane once it is authenticated. */
  readonly lane: Lane;
  /** It can be authenticated without its own database query, so it is admitted even when queries are backlogged. */
  readonly needsNoQuery: boolean;
}

/** For the server's own routes that anyone may call. */
export const PUBLIC_ROUTE: RequestClass = { startsIn: "anonymous", lane: "control", needsNoQuery: true };

const SIGNED_QUERY = /(^|&)(X-Amz-Signature|AWSAccessKeyId)=/;
const SESSION_IN_QUERY = /(^|&)X-Amz-(S3session|Security)-Token=/i;

/**
 * Classifies an S3 or STS request from its headers and query. Its operation and caller are determined after parsing.
 */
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

/** Gives a request a slot, or throws `SlowDown` before any of its body is read. */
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

/**
 * Holds one request's slot until the handler has returned, and the reply has been sent or the client has disconnected.
 */
export class Ticket implements Slot, BodyWatcher {
  /** The request for the later steps. Its body has a stall time-out, and `markProven` moves it to its own lane. */
  readonly admitted: Exchange;
  readonly #exchange: Exchange;
  readonly #limits: Limits;
  #requestClass: RequestClass;
  #slot: Slot;
  /** The same as `#slot` until the request is authenticated, and `undefined` afterwards. */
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

  /** Makes a validator's call count as the request that it relays. Throws if there is no room for that request. */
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
    // The request was admitted on the assumption that it needs no query, but relaying it is a call to the issuer.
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
    // A relayed request that the issuer has refused may still be waiting for its body, and would outlive its slot.
    this.#failRead?.(alreadyAnswered());
  }

  #moveTo(slot: Slot): void {
    this.#slot.release();
    this.#slot = slot;
    if (this.#lease !== undefined) slot.holdFor(this.#lease);
  }

  /**
   * Called from the request that needs the slot. If the evicted request is waiting for its body, it gets `SlowDown`. If
   * its reply is already being sent, its connection is closed.
   */
  #evict(): void {
    const error = slowDown(
      "Too many unauthenticated requests are waiting for their clients, and this one was the oldest.",
      1,
    );
    this.#eviction = error;
    const { connection, interrupt } = this.#exchange;
    const end = this.#isHandling ? () => this.#failRead?.(error) : () => connection?.cut();
    if (interrupt) interrupt(end);
    else end();
  }
}
