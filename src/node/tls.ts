import type { X509Certificate } from "node:crypto";
import type { RequestListener, ServerOptions } from "node:http";
import { createServer, type Server } from "node:https";
import { describeError, type Log } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { checkPemPair, type PemPair, readPemPair } from "./certificate.ts";

const RENEWAL_CHECK_INTERVAL = 2 * SECOND;
/** A server that is closing cannot end a connection in mid-handshake, so this is also how long it may wait for one. */
const HANDSHAKE_TIME = 10 * SECOND;

interface Tls {
  readonly paths: PemPair;
  /** The suffixes of virtual hosts, which the certificate should cover. */
  readonly domains: readonly string[];
  readonly log: Log;
}

/** An https server that follows its certificate files for as long as it listens. */
export function createTlsServer(tls: Tls, options: ServerOptions, listener: RequestListener): Server {
  const pair = readPemPair(tls.paths);
  const certificate = checkPemPair(pair, Date.now());
  const server = createServer({ ...options, ...pair, handshakeTimeout: HANDSHAKE_TIME }, listener);
  // Node goes on to treat this as bad HTTP, but without a handshake an answer would wait to be sent for ever.
  server.prependListener("tlsClientError", (_error, socket) => socket.destroy());

  server.once("listening", () => {
    logLoaded(certificate, tls);
    const checking = setInterval(renewalCheck(server, pair, tls), RENEWAL_CHECK_INTERVAL);
    server.once("close", () => clearInterval(checking));
  });
  return server;
}

/**
 * Reads the files instead of watching them, since renewal tools swap symbolic links and whole folders. They also write
 * one file after the other, so a pair that does not fit changes nothing, and is logged once.
 */
function renewalCheck(server: Server, first: PemPair, tls: Tls): () => void {
  let inUse = first;
  let lastFault: string | undefined;
  return () => {
    try {
      const pair = readPemPair(tls.paths);
      if (pair.cert !== inUse.cert || pair.key !== inUse.key) {
        const certificate = checkPemPair(pair, Date.now());
        server.setSecureContext(pair);
        inUse = pair;
        logLoaded(certificate, tls);
      }
      lastFault = undefined;
    } catch (error) {
      const cause = describeError(error);
      if (cause !== lastFault) tls.log("tls.not_reloaded", { cause });
      lastFault = cause;
    }
  };
}

function logLoaded(certificate: X509Certificate, { domains, log }: Tls): void {
  const uncovered = domains
    .filter((domain) => domain !== "localhost" && !certificate.checkHost(`any-bucket.${domain}`))
    .map((domain) => `*.${domain}`);
  log("tls.loaded", {
    names: certificate.subjectAltName,
    serial: certificate.serialNumber,
    expires: new Date(certificate.validTo).toISOString(),
    warning: uncovered.length > 0 ? `Virtual hosts need a certificate for ${uncovered.join(" and ")}.` : undefined,
  });
}
