import type { Socket } from "node:net";
import { buildConnector, Client, Pool } from "undici";
import { describeError } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { proxyFor } from "./outbound-proxy.ts";

const LONGEST_CONNECT = 10 * SECOND;

/** Keeps connections to one origin open, through its proxy if it has one. The time-out is for each wait. */
export function connectionsTo(origin: URL, timeout: number): Pool {
  const connectTimeout = Math.min(timeout, LONGEST_CONNECT);
  const proxy = proxyFor(origin);
  const route = proxy ? { connect: tunnelThrough(proxy, origin, connectTimeout) } : { connectTimeout };
  return new Pool(origin.origin, { ...route, headersTimeout: timeout, bodyTimeout: timeout });
}

/**
 * Plain http is tunnelled too, so that a proxy neither tidies a signed path nor answers from its cache. A fault of the
 * proxy loses its error code here, because a pool answers some codes by connecting again at once, without end.
 */
function tunnelThrough(proxy: URL, origin: URL, timeout: number): buildConnector.connector {
  const isSecure = origin.protocol === "https:";
  const startTls = buildConnector({ timeout });
  const host = `${origin.hostname}:${origin.port || (isSecure ? 443 : 80)}`;
  const login = Buffer.from(decodeURIComponent(`${proxy.username}:${proxy.password}`)).toString("base64");
  const headers = proxy.username ? { host, "proxy-authorization": `Basic ${login}` } : { host };

  async function open() {
    const client = new Client(proxy.origin, { connectTimeout: timeout, headersTimeout: timeout });
    try {
      const { statusCode, socket } = await client.connect({ path: host, headers });
      if (statusCode === 200) return socket as Socket;
      socket.on("error", () => {}).destroy();
      throw new Error(`it answered ${statusCode}`);
    } catch (error) {
      throw new Error(`The proxy ${proxy.host} gave no connection to ${host}: ${describeError(error)}`);
    } finally {
      await client.destroy();
    }
  }

  return (options, callback) => {
    open()
      .then((socket) => (isSecure ? startTls({ ...options, httpSocket: socket }, callback) : callback(null, socket)))
      .catch((error) => callback(error, null));
  };
}
