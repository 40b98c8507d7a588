// A request starts among the strangers, and moves to its lane once its sender has proven a credential. So whatever a
// stranger holds back or leaves unread, it holds no place that a proven request needs. docs/limits.md has the rules.

import { ServiceError, slowDown } from "../base/errors.ts";
import type { Exchange, Place, RawRequest } from "../base/http.ts";
import { splitOnce } from "../base/target.ts";
import { hasSessionParameter } from "../s3/request.ts";
import type { Lane, Limits, StrangerLane, Visit } from "./limits.ts";
import { type BodyWatcher, paced } from "./limits.ts";

/** What a request says of itself. This only picks its places, and decides no right. */
export interface Claim {
  /** Where it counts at first. */
  readonly startsIn: StrangerLane;
  /** Where it counts once it is proven. */
  readonly lane: Lane;
  /** It can be judged without a call of its own to the database, so it is let in however many wait for one. */
  readonly isQuick: boolean;
}

/** For the server's own routes that anyone may call. */
export const OPEN_ROUTE: Claim = { startsIn: "anonymous", lane: "control", isQuick: true };

const SIGNED_QUERY = /(^|&)(X-Amz-Signature|AWSAccessKeyId)=/;
const SESSION_IN_QUERY = /(^|&)X-Amz-(S3session|Security)-Token=/i;

/** The claim of an S3 or STS request. Its operation and its sender are found later, from the parsed request. */
export function awsClaim(request: RawRequest, isSts: boolean): Claim {
  if (isSts) return { startsIn: "unproven", lane: "control", isQuick: false };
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
    isQuick: mayBeSigned && hasToken && !headers.has("origin"),
  };
}

/** Gives a request a place, or throws `SlowDown` before anything of its body is read. */
export function admit(exchange: Exchange, claim: Claim, limits: Limits): Ticket {
  if (!hasRoomFor(claim, limits)) throw tooBusy();
  return new Ticket(exchange, claim, limits);
}

function hasRoomFor({ startsIn, isQuick }: Claim, { inFlight }: Limits): boolean {
  return isQuick || !inFlight[startsIn].isOverworked();
}

function tooBusy(): ServiceError {
  return slowDown("The server has too many requests in flight. Try again.", 1);
}

function alreadyAnswered(): ServiceError {
  return new ServiceError("IncompleteBody", "The request was answered before its body had ended.");
}

/** One request's hold on a place. It lasts until the handler has ended, and the reply has left or the client has gone. */
export class Ticket implements Place, BodyWatcher {
  /** The request as the later steps get it: its body may not stall, and proving a credential moves it to its lane. */
  readonly admitted: Exchange;
  readonly #exchange: Exchange;
  readonly #limits: Limits;
  #claim: Claim;
  #place: Place;
  /** The same as `#place`, for as long as the sender is a stranger. */
  #visit: Visit | undefined;
  #lease: number | undefined;
  #isHandling = true;
  #hasClient: boolean;
  #isRelayed = false;
  /** Fails the read of the body that is under way. */
  #failRead: ((error: ServiceError) => void) | undefined;
  #eviction: ServiceError | undefined;

  constructor(exchange: Exchange, claim: Claim, limits: Limits) {
    this.#exchange = exchange;
    this.#limits = limits;
    this.#claim = claim;
    this.#place = this.#visit = limits.inFlight[claim.startsIn].enter(() => this.#evict());
    this.#hasClient = exchange.occupy !== undefined;
    exchange.occupy?.(this);

    const { request, requestId, defer, respond } = exchange;
    this.admitted = {
      request: request.body ? { ...request, body: paced(request.body, limits.stallTime, this) } : request,
      requestId,
      defer,
      respond,
      markProven: () => this.markProven(),
      markRelayed: () => this.markRelayed(),
    };
  }

  /** From now on this counts as the request that a validator has sent inside it. Throws if that has no room. */
  carry(claim: Claim): void {
    if (this.#eviction) throw this.#eviction;
    this.#place.release();
    const hasRoom = hasRoomFor(claim, this.#limits);
    this.#claim = claim;
    this.#visit = this.#limits.inFlight[claim.startsIn].enter(() => this.#evict());
    this.#moveTo(this.#visit);
    if (!hasRoom) throw tooBusy();
  }

  markProven(): void {
    if (!this.#visit) return;
    if (this.#eviction) throw this.#eviction;
    const place = this.#limits.inFlight[this.#claim.lane].take();
    if (!place) throw tooBusy();
    this.#visit = undefined;
    this.#moveTo(place);
    this.#exchange.connection?.mark("proven");
  }

  markRelayed(): void {
    if (this.#eviction) throw this.#eviction;
    const { startsIn, isQuick } = this.#claim;
    // It was let in on the claim that it would need no call.
    if (isQuick && this.#limits.inFlight[startsIn].isOverworked()) throw tooBusy();
    this.#isRelayed = true;
    if (startsIn === "unproven") this.#exchange.connection?.mark("relayed");
  }

  beginRead(fail: (error: ServiceError) => void): void {
    if (this.#eviction) throw this.#eviction;
    if (!this.#isHandling && !this.#hasClient) throw alreadyAnswered();
    this.#failRead = fail;
    if (this.#isHandling && !this.#isRelayed) this.#visit?.setWaiting(true);
  }

  endRead(bytes: number): void {
    if (this.#eviction) throw this.#eviction;
    this.#failRead = undefined;
    if (!this.#isHandling || this.#isRelayed) return;
    this.#visit?.setWaiting(false);
    this.#visit?.addBytes(bytes);
  }

  endHandler(): void {
    this.#isHandling = false;
    if (!this.#hasClient) {
      this.#end();
    } else if (this.#visit) {
      if (this.#isRelayed) this.#exchange.connection?.mark("unproven");
      this.#visit.setWaiting(true);
    }
  }

  /** The platform calls this when the reply has left or the client has gone. */
  release(): void {
    this.#hasClient = false;
    if (!this.#isHandling) this.#end();
  }

  holdFor(milliseconds: number): void {
    this.#lease = milliseconds;
    this.#place.holdFor(milliseconds);
  }

  #end(): void {
    this.#place.release();
    // A relay that the issuer has refused is still waiting for the body, and would outlive its place.
    this.#failRead?.(alreadyAnswered());
  }

  #moveTo(place: Place): void {
    this.#place.release();
    this.#place = place;
    if (this.#lease !== undefined) place.holdFor(this.#lease);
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
