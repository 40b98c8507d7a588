import { once } from "node:events";
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import { Server as NetServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../base/time.ts";
import { replyOn, trackConnections } from "./connections.ts";

/**
 * While the server drains, a busy connection gets this many milliseconds to send one more request, whose response says
 * `Connection: close`.
 */
const QUIET_TIME = 50;

interface DrainSettings {
  readonly UNREADY_SECONDS: number;
  readonly DRAIN_SECONDS: number;
}

/**
 * Call this before the server listens. Returns a function that drains the server, and resolves to the number of
 * requests that had to be cut off.
 */
export function drainable(server: Server, { UNREADY_SECONDS, DRAIN_SECONDS }: DrainSettings): () => Promise<number> {
  const connections = trackConnections(server, "http");
  const sockets = trackConnections(server, "tcp");

  return async () => {
    endKeepAlive(server, connections);
    await sleep(UNREADY_SECONDS * SECOND);

    // The HTTP server's own `close` would treat a connection as idle while the end of a download is still waiting to be
    // sent.
    const closed = once(NetServer.prototype.close.call(server), "close");
    const sweeping = setInterval(idleConnectionCloser(connections), QUIET_TIME);
    let cut = 0;
    const deadline = setTimeout(() => {
      cut = [...connections].filter(replyOn).length;
      server.closeAllConnections();
      for (const socket of sockets) socket.destroy();
    }, DRAIN_SECONDS * SECOND);
    await closed;
    clearInterval(sweeping);
    clearTimeout(deadline);
    // This stops the HTTP server's own timer.
    server.close();
    return cut;
  };
}

/**
 * Adds `Connection: close` to every response that has not begun, so that clients move to another server without a
 * failed request.
 */
function endKeepAlive(server: Server, connections: ReadonlySet<Socket>): void {
  for (const socket of connections) {
    const reply = replyOn(socket);
    if (reply) reply.shouldKeepAlive = false;
  }
  const events = ["request", "checkContinue"].filter((event) => server.listenerCount(event) > 0);
  for (const event of events) {
    server.prependListener(event, (_incoming: IncomingMessage, reply: ServerResponse) => {
      reply.shouldKeepAlive = false;
    });
  }
}

/**
 * Returns a function that closes the connections that have no request in progress and have received no bytes since its
 * last call.
 */
function idleConnectionCloser(connections: ReadonlySet<Socket>): () => void {
  const idleAt = new WeakMap<Socket, number>();
  function sweep(): void {
    for (const socket of connections) {
      if (replyOn(socket)) continue;
      if (idleAt.get(socket) === socket.bytesRead) socket.destroy();
      else idleAt.set(socket, socket.bytesRead);
    }
  }
  sweep();
  return sweep;
}
