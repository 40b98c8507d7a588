// Limits on incoming connections: time-outs, pipelined requests, and the number of open connections.
import { readFileSync } from "node:fs";
import type { Server, ServerOptions, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { Server as TlsServer } from "node:tls";
import type { Connection, Exchange, SenderState } from "../base/http.ts";
import { SECOND } from "../base/time.ts";

/** The limit on pipelined requests per connection. Node parses all that a client has sent, and keeps them in memory. */
const MAX_QUEUED_REQUESTS = 32;
const DEFAULT_CONNECTIONS_CAP = 16_384;
/** File descriptors that are set aside for the database, the log and the runtime itself. */
const RESERVED_DESCRIPTORS = 128;
/** The lowest limit that macOS gives a process. It is assumed where the real limit cannot be read. */
const ASSUMED_DESCRIPTORS = 10_240;

/** A connection between requests is `idle` if its last request was authenticated, and `unproven` otherwise. */
type ConnectionState = SenderState | "idle";

/**
 * Limits the number of a server's connections, including those in a TLS handshake. At the limit, a new connection
 * replaces one that is not serving an authenticated request. Those are grouped by state, and the oldest of the largest
 * group is closed, so that no group can push out the others.
 */
export class ConnectionLimiter {
  readonly #limit: number;
  readonly #states = new Map<Socket, ConnectionState>();
  /** The connections that may be closed to make room. Each set is ordered oldest first. */
  readonly #groups = { unproven: new Set<Socket>(), idle: new Set<Socket>(), relayed: new Set<Socket>() };

  constructor(server: Server, limit: number) {
    this.#limit = limit;
    server.on("connection", (socket: Socket) => this.#accept(socket));
  }

  /** Call this when a request starts. */
  begin(outgoing: ServerResponse): Connection {
    const socket = tcpSocketOf(outgoing.req.socket);
    let sender: SenderState = "unproven";
    let hasEnded = false;
    this.#move(socket, sender);
    // This must run before Node's own listener, which gives the connection to the next request.
    outgoing.prependListener("finish", () => {
      hasEnded = true;
      this.#move(socket, sender === "proven" ? "idle" : "unproven");
    });
    return {
      mark: (state) => {
        sender = state;
        if (!hasEnded) this.#move(socket, state);
      },
      cut: () => outgoing.destroy(),
    };
  }

  #accept(socket: Socket): void {
    if (this.#states.size >= this.#limit && !this.#closeOne()) {
      socket.destroy();
      return;
    }
    this.#states.set(socket, "unproven");
    this.#groups.unproven.add(socket);
    socket.once("close", () => this.#forget(socket));
  }

  #closeOne(): boolean {
    const [oldest] = Object.values(this.#groups).reduce((largest, next) => (next.size > largest.size ? next : largest));
    if (!oldest) return false;
    this.#forget(oldest);
    oldest.destroy();
    return true;
  }

  #move(socket: Socket, state: ConnectionState): void {
    const former = this.#states.get(socket);
    if (former === undefined) return;
    if (former !== "proven") this.#groups[former].delete(socket);
    if (state !== "proven") this.#groups[state].add(socket);
    this.#states.set(socket, state);
  }

  #forget(socket: Socket): void {
    for (const group of Object.values(this.#groups)) group.delete(socket);
    this.#states.delete(socket);
  }
}

/** The TCP socket beneath a TLS socket. Node has no public API for this. */
function tcpSocketOf(socket: Socket): Socket {
  return (socket as { _parent?: Socket | null })._parent ?? socket;
}

/**
 * The response that is using this connection, until its last byte has been passed to the operating system. Node has no
 * public API for this.
 */
export function replyOn(socket: Duplex): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

/**
 * Tracks the server's open connections from now on. With TLS, the "tcp" layer also includes those that are still in
 * their handshake.
 */
export function trackConnections(server: Server, layer: "http" | "tcp"): ReadonlySet<Socket> {
  const open = new Set<Socket>();
  server.on(layer === "http" && server instanceof TlsServer ? "secureConnection" : "connection", (socket: Socket) => {
    open.add(socket);
    socket.once("close", () => open.delete(socket));
  });
  return open;
}

/** Node's options for a server whose clients have `stallTime` to send their headers. */
export function timeLimits(stallTime: number): ServerOptions {
  return {
    // An upload may take as long as it needs. Its speed is checked where the body is read.
    requestTimeout: 0,
    headersTimeout: stallTime,
    connectionsCheckingInterval: stallTime / 10,
    // Longer than the idle time-out of common load balancers, so that the load balancer closes the connection first.
    keepAliveTimeout: 65 * SECOND,
  };
}

/**
 * Closes silent connections, including those whose client has stopped reading. Node's default would also close one
 * whose client is only waiting for a long copy or a slow store.
 */
export function closeStalledReaders(server: Server, stallTime: number, onCut?: (socket: Socket) => void): void {
  // The time-out is doubled, so that a client whose headers stall gets its error response first.
  server.setTimeout(2 * stallTime, (socket) => {
    const isAnswering = replyOn(socket) !== undefined;
    if (isAnswering && socket.writableLength === 0) return;
    if (isAnswering) onCut?.(socket);
    socket.destroy();
  });
}

/** The pipelined requests that are waiting on each connection, each as a function that drops it. */
const queues = new WeakMap<Socket, Set<() => void>>();

/**
 * Node delivers pipelined requests all at once. This starts each one only after the previous response has been sent, so
 * that it holds no resources while it waits, and is authorized with the permissions of the moment when it starts. If
 * the connection closes first, the request is dropped.
 */
export function inTurn(outgoing: ServerResponse, start: () => void, onDropped?: () => void): void {
  const { socket } = outgoing.req;
  if (outgoing.socket) {
    start();
    return;
  }

  const queue = queues.get(socket) ?? newQueue(socket);
  if (queue.size >= MAX_QUEUED_REQUESTS) socket.destroy();
  const drop = () => onDropped?.();
  if (socket.destroyed) {
    drop();
    return;
  }
  queue.add(drop);
  // By the next turn of the event loop, the previous response has closed and no longer counts as in flight.
  outgoing.once("socket", () =>
    setImmediate(() => {
      if (!socket.destroyed && queue.delete(drop)) start();
    }),
  );
}

function newQueue(socket: Socket): Set<() => void> {
  const queue = new Set<() => void>();
  queues.set(socket, queue);
  socket.once("close", () => {
    for (const drop of queue) drop();
  });
  return queue;
}

/**
 * The parts of an `Exchange` that count a request as in flight until its response closes, and control its connection.
 */
export function exchangeHooks(
  outgoing: ServerResponse,
  limiter?: ConnectionLimiter,
): Pick<Exchange, "occupy" | "connection"> {
  return {
    occupy(slot) {
      if (outgoing.destroyed) slot.release();
      else outgoing.on("close", () => slot.release());
    },
    connection: limiter?.begin(outgoing) ?? { mark() {}, cut: () => outgoing.destroy() },
  };
}

/**
 * Allows two descriptors per connection: one for the socket, and one for its file or its call to the upstream or the
 * issuer.
 */
export function defaultMaxConnections(descriptors = descriptorLimit()): number {
  const share = Math.floor(Math.max(descriptors - RESERVED_DESCRIPTORS, descriptors / 2) / 2);
  return Math.min(share, DEFAULT_CONNECTIONS_CAP);
}

function descriptorLimit(): number {
  try {
    return Number(
      /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? ASSUMED_DESCRIPTORS,
    );
  } catch {
    // Only Linux has that file.
    return ASSUMED_DESCRIPTORS;
  }
}
