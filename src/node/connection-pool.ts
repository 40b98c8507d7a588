import type { Socket } from "node:net";
import { unescape as percentDecoded } from "node:querystring";
import { buildConnector, Client, Pool } from "undici";
import { describeError } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { proxyFor } from "./outbound.ts";

const MAX_CONNECT_TIMEOUT = 10 * SECOND;

/**
 * A pool of connections to one origin, through its proxy if it has one. The time-out applies to each wait, not to a
 * whole request.
 */
export function connectionsTo(origin: URL, timeout: number): Pool {
  const connectTimeout = Math.min(timeout, MAX_CONNECT_TIMEOUT);
  const proxy = proxyFor(origin);
  const route = proxy ? { connect: tunnelThrough(proxy, origin, connectTimeout) } : { connectTimeout };
  return new Pool(origin.origin, { ...route, headersTimeout: timeout, bodyTimeout: timeout });
}

/** Proxy errors are rethrown without their error code, because undici's pool reconnects endlessly on some codes. */
function tunnelThrough(proxy: URL, origin: URL, timeout: number): buildConnector.connector {
  const startTls = buildConnector({ timeout });
  const host = `${origin.hostname}:${origin.port || 443}`;
  const login = Buffer.from(percentDecoded(`${proxy.username}:${proxy.password}`)).toString("base64");
  const headers = proxy.username ? { host, "proxy-authorization": `Basic ${login}` } : { host };

  async function open() {
    const client = new Client(proxy.origin, { connectTimeout: timeout, headersTimeout: timeout });
    try {
      const { statusCode, socket } = await client.connect({ path: host, headers });
      if (statusCode === 200) return socket as Socket;
      socket.on("error", () => {}).destroy();
      throw new Error(`it answered ${statusCode}`);
    } catch (error) {
      const advice = `To reach it directly, add ${origin.hostname} to NO_PROXY.`;
      throw new Error(`The proxy ${proxy.host} gave no connection to ${host} (${describeError(error)}). ${advice}`);
    } finally {
      await client.destroy();
    }
  }

  return (options, callback) => {
    open()
      .then((socket) => startTls({ ...options, httpSocket: socket }, callback))
      .catch((error) => callback(error, null));
  };
}
