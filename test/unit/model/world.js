// Runs requests against a deployment, and holds what each one did against the rules. All that it adds to them is time:
// which states of the past a server may still go by, and when a fault excuses a refusal.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { begin } from "../../support/http.js";
import { createUser } from "../../support/provision.js";
import { Deployment } from "./deployment.js";
import { isDataBySession, OPERATIONS, ROLE_SECONDS } from "./operations.js";
import { isCutOff, isSession, isTooLate, permit, ROLE_PREFIX, UPLOADS } from "./rules.js";

export const USERS = ["alice", "bob"];

/** How old a copy of the feed may be. For as long after an outage, a server need not have noticed that it is over. */
export const FEED_AGE = 5000;
const SIGNATURE_LIFE = 15 * 60_000;
const SESSION_SECONDS = 300;
const PATIENCE_MS = 30_000;

let worlds = 0;

export class World {
  root = `world-${++worlds}/`;
  keys = {};
  arns = {};
  sessions = [];
  held = [];
  /** Every state so far, each with the time `at` which it began. */
  history = [];
  /** Each has the `path` that was down, `from` when and `until` when. */
  outages = [];
  /** By server, the first state that it is sure to know of if it cannot read the feed. */
  knownState = { issuer: Number.POSITIVE_INFINITY, validator: 0 };
  #requests = 0;

  /** `tally` counts the requests by their operation and by what was demanded of them. */
  constructor(upstream, outageSeconds, tally) {
    Object.assign(this, { upstream, outageSeconds, tally });
    this.deployment = new Deployment(upstream, outageSeconds && { BUCKETPASS_OUTAGE_SECONDS: String(outageSeconds) });
    this.deployment.onValidatorRead = () => {
      const { latest } = this;
      return () => {
        this.knownState.validator = Math.max(this.knownState.validator, latest);
      };
    };
  }

  get latest() {
    return this.history.length - 1;
  }

  get state() {
    return this.history.at(-1).state;
  }

  async start() {
    await this.deployment.start();
    for (const name of [...USERS, "admin"]) {
      const user = await createUser(this.deployment.issuer, { name, privileges: name === "admin" ? ["admin"] : [] });
      this.keys[name] = user.key;
      this.arns[name] = user.arn;
    }
    const users = Object.fromEntries(USERS.map((name) => [name, { isKeyActive: true, isDenied: false }]));
    this.history.push({ at: Date.now(), state: { users, buckets: {}, role: {}, revoked: [] } });
  }

  /** Notes a change that the issuer has just made. */
  change(edit) {
    const state = structuredClone(this.state);
    edit(state);
    this.history.push({ at: Date.now(), state });
  }

  /** Sends a request up to the last byte of its content, and waits until the server has done what it can. */
  async begin(fields) {
    const { deployment } = this;
    const number = ++this.#requests;
    const { caller, via, operation, folder } = fields;
    const credentials = caller.credentials ?? this.keys[caller.user];
    const request = { ...fields, number, key: `${folder}${number}`, credentials, server: deployment[via] };
    request.judge = via === "validator" && isDataBySession(request) ? "validator" : "issuer";
    const call = await OPERATIONS[operation].prepare(this, request);
    request.start = this.#moment(request);

    const body = Buffer.from(call.body);
    const { outgoing, answer } = begin(request.server, {
      ...call,
      headers: { ...call.headers, expect: "100-continue" },
    });
    let [isAnswered, isRead] = [false, false];
    outgoing.once("continue", () => {
      isRead = true;
    });
    request.outgoing = outgoing;
    const sent = operation === "PostObject" ? body.lastIndexOf("\r\n--") - 1 : body.length - 1;
    request.rest = body.subarray(sent);
    // A server that refuses before the body has ended may close the connection under the answer.
    request.answer = answer.catch((error) => ({ status: 0, code: error.code }));
    request.answer.then(() => {
      isAnswered = true;
    });
    outgoing.write(body.subarray(0, sent));
    this.held.push(request);

    await until(() => isAnswered || (isJudgedAtStart(request) ? deployment.uploadsBegun.has(request.key) : isRead));
    return request;
  }

  /** Ends a request's body, or with `breaksOff` its connection, and checks the outcome. */
  async end(request, { breaksOff = false } = {}) {
    this.held.splice(this.held.indexOf(request), 1);
    const verdict = breaksOff ? { permits: [] } : this.#verdictOn(request);
    if (breaksOff) request.outgoing.destroy(new Error("broken off"));
    else request.outgoing.end(request.rest);
    const answer = await request.answer;
    const effect = await OPERATIONS[request.operation].effect(this, request, answer);
    this.#check(request, verdict, answer, effect);

    if (effect.policy) this.change(({ buckets }) => Object.assign(buckets[request.bucketName], effect));
    if (effect.session) this.#keepSession(request, effect.session, verdict.permits[0]);
  }

  #check(request, { permits, isDue, code }, answer, { places = [], policy, session }) {
    const { operation, number, caller, via } = request;
    const who = `${caller.user}'s ${isSession(caller) ? "session" : "key"}`;
    const what = `Request ${number}, ${operation} by ${who} at the ${via}, got ${answer.status} ${answer.code ?? "OK"}`;
    const tookEffect = places.length > 0 || Boolean(policy ?? session);

    assert(!tookEffect || permits.length > 0, `${what}, and took effect although it is forbidden.`);
    for (const place of places) {
      const isPermitted = permits.some(({ bucket }) => bucket.place === place);
      assert(isPermitted, `${what}, and changed the place "${place}", where it has no right.`);
    }
    const isSuccess = answer.status >= 200 && answer.status < 300 && !answer.text.includes("<Error>");
    assert(tookEffect || !isSuccess, `${what}, but did nothing.`);
    assert(!isDue || (tookEffect && isSuccess), `${what}, although it is allowed and undisturbed: ${answer.message}`);
    assert(code === undefined || answer.code === code, `${what}, and not ${code}.`);
    assert(answer.status !== 500, `${what}.`);

    const demand = permits.length === 0 ? "forbidden" : isDue ? "due" : "either";
    this.tally[operation] ??= { due: 0, forbidden: 0, either: 0 };
    this.tally[operation][demand]++;
  }

  /**
   * `permits` are the ways in which the request may take effect if its body ends now. It `isDue` if it must take effect:
   * it was allowed all along, in one bucket, and no fault stood in its way. `code` is the refusal that it must get.
   */
  #verdictOn(request) {
    const { start, caller } = request;
    const end = this.#moment(request);
    if (isTooLate(request, start.time, end.time) || this.#hasOutlastedOutage(request)) return { permits: [] };

    // A cut-off counts once the server must know of it. Until then, any of the states that it may go by will do.
    const permitsAt = ({ first, last, time }) =>
      isCutOff(this.history[first].state, caller) ? [] : this.#permitsIn(request, first, last, time).filter(Boolean);
    const isSureAt = ({ first, last, time }) =>
      this.#permitsIn(request, first, last, time).every(Boolean) &&
      this.history.slice(first, last + 1).every(({ state }) => !isCutOff(state, caller));
    const isUndisturbed = this.#isUndisturbed(request) && !request.lacksUpload;

    let permits = permitsAt(end);
    if (isJudgedAtStart(request)) {
      const beganIn = permitsAt(start).map(({ bucket }) => bucket.id);
      permits = permits.filter(({ bucket }) => beganIn.includes(bucket.id));
      const hasMoved = permits.length === 0 && isSureAt(start) && isSureAt(end) && isUndisturbed;
      if (hasMoved) return { permits, code: "NoSuchBucket" };
    }

    const whole = { ...end, first: start.first };
    const bucketIds = new Set(permitsAt(whole).map(({ bucket }) => bucket.id));
    const isInTime =
      isJudgedAtStart(request) ||
      (end.time - start.time <= SIGNATURE_LIFE && !isTooLate({ caller, operation: "" }, start.time, end.time));
    return { permits, isDue: isSureAt(whole) && bucketIds.size === 1 && isUndisturbed && isInTime };
  }

  #permitsIn(request, first, last, time) {
    return this.history.slice(first, last + 1).map(({ state }) => permit(state, request, time));
  }

  /** The time, and the `first` and `last` of the states that the request's server may go by now. */
  #moment({ caller, judge }) {
    const [time, last] = [Date.now(), this.latest];
    // A key is looked up for each request, and an issuer knows at once what it has changed itself.
    let first = last;
    if (isSession(caller)) {
      if (judge === "validator") first = this.history.findLastIndex(({ at }) => at < time - FEED_AGE);
      if (this.#outagesOf(judge, time).length > 0) first = Math.min(first, this.knownState[judge]);
      first = Math.max(first, caller.openedIn);
    }
    return { time, first, last };
  }

  /** The outages that a server has felt since this time. The validator feels those of the issuer's database too. */
  #outagesOf(server, since) {
    const felt = this.outages.filter(({ path }) => server === "validator" || path === "database");
    return felt.filter(({ until }) => until + FEED_AGE >= since);
  }

  #hasOutlastedOutage({ caller, judge }) {
    if (!isSession(caller) || !this.outageSeconds) return false;
    const isOver = ({ from, until }) =>
      until > Date.now() && Date.now() > Math.max(from, caller.openedAt) + this.outageSeconds * 1000;
    return this.#outagesOf(judge, Date.now()).some(isOver);
  }

  /** An outage excuses a refusal, except of a session that nothing has happened to, while it is within the bound. */
  #isUndisturbed(request) {
    const { caller, via, start } = request;
    if (this.#outagesOf(via, start.time).length === 0) return true;
    if (!isDataBySession(request) || caller.ancestors.length > 0 || caller.openedIn !== this.latest) return false;
    return !this.outageSeconds || Date.now() < caller.judgedAt + this.outageSeconds * 1000;
  }

  #keepSession({ caller, operation, bucketName, asksForPrefix, number }, { credentials, expiresAt, mode }, permitted) {
    const isRole = operation === "AssumeRole";
    const now = Date.now();
    const latestExpiry = Math.min(now + (isRole ? ROLE_SECONDS : SESSION_SECONDS) * 1000, caller.expiresAt ?? Infinity);
    assert(expiresAt <= latestExpiry, `Request ${number} got a session that lasts too long.`);
    // Only in an outage can an issuer go by an older state, so only then is the mode in doubt.
    const isInDoubt = this.#outagesOf("issuer", now).length > 0;
    assert(isRole || isInDoubt || mode === permitted.mode, `Request ${number} got a ${mode} session.`);

    const inherited = isSession(caller)
      ? { ...caller, ancestors: [...caller.ancestors, caller.id], isAutomatic: false }
      : { user: caller.user, ancestors: [], isAutomatic: !isRole && !asksForPrefix, isRole, judgedAt: now, prefix: "" };
    if (isInDoubt && isSession(caller)) return;
    this.sessions.push({
      ...inherited,
      ...((isRole || asksForPrefix) && { prefix: ROLE_PREFIX }),
      id: credentials.accessKeyId,
      credentials,
      bucketName,
      bucketId: permitted.bucket.id,
      mode: permitted.mode,
      expiresAt,
      openedAt: now,
      openedIn: this.latest,
    });
  }
}

/** A body that the signature covers, as curl signs, is read before anything is judged. */
function isJudgedAtStart({ operation, signsAsCurl }) {
  return UPLOADS.includes(operation) && (operation === "PostObject" || !signsAsCurl);
}

async function until(isDone) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!isDone()) {
    assert(performance.now() < deadline, "A request was neither read nor answered.");
    await sleep(1);
  }
}
