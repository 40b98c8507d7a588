// Stands where Cloudflare's edge stands: it owns the public port, and tells the Worker who the client is. Miniflare
// alone would believe a client's own CF-Connecting-IP and MF-* headers. All else passes through as it came.
import { createServer, request } from "node:http";
import { Socket } from "node:net";
import { pipeline } from "node:stream";
import { ServiceError } from "../../dist/base/errors.js";
import { SECOND } from "../../dist/base/time.js";
import {
  ConnectionLimiter,
  closeStalledReaders,
  defaultMaxConnections,
  inTurn,
  timeLimits,
} from "../../dist/node/connections.js";
import { sourceOf } from "../../dist/node/exchange.js";
import { refusal, refuseBadHttp, unreadableUri } from "../../dist/node/http-server.js";
import { bucketOfHost } from "../../dist/s3/address.js";
import { notReady } from "../../dist/server/status.js";

/** @import { IncomingMessage, ServerResponse } from "node:http" */
/** @import { Settings } from "../../dist/settings/variables.js" */
/** @typedef {ReturnType<typeof import("../../dist/base/log.js").jsonLog>} Log */
/** @typedef {{ host: string, port: number, secret: string }} Inlet */

/** Cloudflare's limit on a request's headers. */
const MAX_HEADER_BYTES = 128 * 1024;
const METHODS = ["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE", "OPTIONS"];
const NOT_FOR_THE_WORKER = /^(cf-.*|mf-.*|accept-encoding|connection|expect|trailer|upgrade)$/i;
const NOT_FOR_THE_CLIENT = /^(connection|transfer-encoding)$/i;

/** workerd hangs up on an upload that it has refused. Node would give up at the failed write, with the refusal unread. */
class SocketThatReadsOn extends Socket {
  /**
   * @override
   * @type {Socket["_write"]}
   */
  _write(chunk, encoding, done) {
    super._write(chunk, encoding, () => done());
  }

  /**
   * @override
   * @type {NonNullable<Socket["_writev"]>}
   */
  _writev(chunks, done) {
    super._writev?.(chunks, () => done());
  }
}

/**
 * `inlet` is workerd's host and port, and the secret that gate.js asks for.
 * @param {Inlet} inlet
 * @param {Log} log
 * @param {{ settings: Pick<Settings, "STALL_SECONDS" | "DOMAINS">, stopping: AbortSignal }} context
 */
export function createEdge(inlet, log, { settings, stopping }) {
  const stallTime = settings.STALL_SECONDS * SECOND;
  const options = { maxHeaderSize: MAX_HEADER_BYTES, requireHostHeader: false, ...timeLimits(stallTime) };
  const server = createServer(options, (incoming, outgoing) => inTurn(outgoing, () => serve(incoming, outgoing)));
  const limiter = new ConnectionLimiter(server, defaultMaxConnections());

  /**
   * @param {IncomingMessage} incoming
   * @param {ServerResponse} outgoing
   */
  function serve(incoming, outgoing) {
    // Only the Worker learns who the sender is.
    limiter.begin(outgoing).mark("relayed");
    const fault = faultOf(incoming);
    if (fault) refuse(outgoing, fault, log);
    else if (stopping.aborted && asksIfReady(incoming, settings)) refuse(outgoing, notReady("it is stopping"), log);
    else forward(incoming, outgoing, inlet, log);
  }

  server.maxHeadersCount = 0;
  closeStalledReaders(server, stallTime);
  refuseBadHttp(server, MAX_HEADER_BYTES, log);
  return server;
}

/**
 * What workerd would answer with a 500 or 501 of its own, before the Worker sees it.
 * @param {IncomingMessage} incoming
 */
function faultOf({ method = "", url = "", headers, headersDistinct }) {
  const host = headersDistinct.host?.join(",") ?? "";
  if (!url.startsWith("/") || !/^[\w.:[\]-]+$/.test(host) || !URL.canParse(`http://${host}`)) return unreadableUri();
  if (!METHODS.includes(method)) return new ServiceError("MethodNotAllowed", `S3 has no ${method} requests.`);
  if (!/^chunked$/i.test(headers["transfer-encoding"] ?? "chunked")) {
    return new ServiceError("InvalidRequest", "The only transfer coding is chunked.");
  }
  return undefined;
}

/**
 * The Worker does not know that the process around it is stopping.
 * @param {IncomingMessage} incoming
 * @param {Pick<Settings, "DOMAINS">} settings
 */
function asksIfReady({ url = "", headers }, { DOMAINS }) {
  return /^\/-\/ready\/?(\?|$)/.test(url) && bucketOfHost(headers.host, DOMAINS) === undefined;
}

/**
 * @param {IncomingMessage} incoming
 * @param {ServerResponse} outgoing
 * @param {Inlet} inlet
 * @param {Log} log
 */
function forward(incoming, outgoing, { host, port, secret }, log) {
  const cf = { clientAcceptEncoding: incoming.headers["accept-encoding"], edgeSecret: secret };
  const upstream = request({
    createConnection: () => new SocketThatReadsOn().setNoDelay().connect(port, host),
    maxHeaderSize: MAX_HEADER_BYTES,
    method: incoming.method,
    path: incoming.url,
    headers: [
      ...headersExcept(NOT_FOR_THE_WORKER, incoming),
      ...emptyBodyHeader(incoming),
      ["Accept-Encoding", "br, gzip"],
      ["CF-Connecting-IP", sourceOf(incoming.socket) ?? ""],
      // workerd turns this header into `request.cf`.
      ["MF-CF-Blob", JSON.stringify(cf)],
    ].flat(),
  });
  upstream.maxHeadersCount = 0;

  upstream.on("response", (reply) => {
    outgoing.writeHead(reply.statusCode ?? 502, headersExcept(NOT_FOR_THE_CLIENT, reply).flat());
    pipeline(reply, outgoing, () => upstream.destroy());
  });
  upstream.on("error", () => {
    // A client that hangs up ends the call to workerd too, which is no failure of workerd's.
    if (outgoing.headersSent || outgoing.destroyed) return;
    refuse(outgoing, new ServiceError("ServiceUnavailable", "workerd gave no answer."), log);
  });
  outgoing.on("close", () => {
    upstream.destroy();
    // A client may not read the answer until it has sent all of its body.
    incoming.unpipe(upstream).resume();
  });
  incoming.pipe(upstream);
}

/**
 * @param {ServerResponse} outgoing
 * @param {ServiceError} error
 * @param {Log} log
 */
function refuse(outgoing, error, log) {
  const { status, headers, body } = refusal(error, outgoing.req.socket, log);
  outgoing.writeHead(status, headers).end(body);
}

/**
 * Name and value pairs. Content-Length goes last, because Node re-encodes a Content-Disposition that follows it.
 * @param {RegExp} unwanted
 * @param {IncomingMessage} message
 */
function headersExcept(unwanted, { rawHeaders }) {
  /** @type {[string, string][]} */
  const pairs = [];
  for (let at = 0; at < rawHeaders.length; at += 2) pairs.push([rawHeaders[at] ?? "", rawHeaders[at + 1] ?? ""]);
  /** @param {[string, string]} header */
  const isLength = ([name]) => Number(name.toLowerCase() === "content-length");
  return pairs.filter(([name]) => !unwanted.test(name)).sort((one, other) => isLength(one) - isLength(other));
}

/**
 * Node would add `Transfer-Encoding: chunked` to a write that has no body.
 * @param {IncomingMessage} incoming
 */
function emptyBodyHeader({ method = "", headers }) {
  const isFramed = "content-length" in headers || "transfer-encoding" in headers;
  return isFramed || ["GET", "HEAD", "DELETE", "OPTIONS"].includes(method) ? [] : [["Content-Length", "0"]];
}
