import { readFileSync } from "node:fs";
import type { Server, ServerOptions, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { Server as TlsServer } from "node:tls";
import type { Connection, Exchange, SenderState } from "../base/http.ts";
import { SECOND } from "../base/time.ts";

/** Node parses all that a client has pipelined, and keeps it in memory. */
const MAX_QUEUED_REQUESTS = 32;
const MOST_CONNECTIONS_BY_DEFAULT = 16_384;
/** For the database, the log and the runtime itself. */
const RESERVED_DESCRIPTORS = 128;
/** What macOS allows a process at the least. */
const ASSUMED_DESCRIPTORS = 10_240;

/** The reply that has this connection, until its last byte is with the system. Node has no public name for it. */
export function replyOn(socket: Duplex): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

/** The server's open connections, from now on. Under TLS, the lower ones include those still in their handshake. */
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
    // An upload may take as long as it needs. Its pace is checked where it is read.
    requestTimeout: 0,
    headersTimeout: stallTime,
    connectionsCheckingInterval: stallTime / 10,
    // Longer than the idle time of common load balancers, so that they are the ones who close.
    keepAliveTimeout: 65 * SECOND,
  };
}

/** Node would close any silent connection, also one whose client is waiting for a long copy or a slow store. */
export function closeStalledReaders(server: Server, stallTime: number, onCut?: (socket: Socket) => void): void {
  // Twice the time, so that stalled headers get their refusal first.
  server.setTimeout(2 * stallTime, (socket) => {
    const isAnswering = replyOn(socket) !== undefined;
    if (isAnswering && socket.writableLength === 0) return;
    if (isAnswering) onCut?.(socket);
    socket.destroy();
  });
}

/** For each connection, the requests that wait for their turn, each with the way to drop it. */
const queues = new WeakMap<Socket, Set<() => void>>();

/**
 * Node hands over pipelined requests all at once. This starts each only when the reply before it has left, so that it
 * holds nothing until then, and is judged by the rights of that moment. If the connection ends first, it is dropped.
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
  // By the next turn of the event loop, the reply before this one has closed and given up its place.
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

/** What an exchange needs to hold its place for as long as this reply takes. */
export function heldBy(outgoing: ServerResponse, bound?: ConnectionBound): Pick<Exchange, "occupy" | "connection"> {
  return {
    occupy(place) {
      if (outgoing.destroyed) place.release();
      else outgoing.on("close", () => place.release());
    },
    connection: bound?.begin(outgoing) ?? { mark() {}, cut: () => outgoing.destroy() },
  };
}

/** Leaves each connection a second descriptor, for its file or its call to the upstream or the issuer. */
export function defaultMaxConnections(descriptors = descriptorLimit()): number {
  const share = Math.floor(Math.max(descriptors - RESERVED_DESCRIPTORS, descriptors / 2) / 2);
  return Math.min(share, MOST_CONNECTIONS_BY_DEFAULT);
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

/** `idle` is a connection whose last request was proven. Any other that is silent is `unproven`. */
type ConnectionState = SenderState | "idle";

/**
 * Keeps a server's connections within a limit, those in a TLS handshake too. A newcomer takes the place of a connection
 * that is not serving a proven request: the oldest of the largest group, so that no group can push out the others.
 */
export class ConnectionBound {
  readonly #limit: number;
  readonly #states = new Map<Socket, ConnectionState>();
  /** Each has its oldest first. */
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
    // Ahead of Node's own listener, which gives the connection to the next request.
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

/** The socket beneath TLS, for which Node has no public name either. */
function tcpSocketOf(socket: Socket): Socket {
  return (socket as { _parent?: Socket | null })._parent ?? socket;
}
