import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import type { RequestListener, ServerOptions } from "node:http";
import { createServer, type Server } from "node:https";
import { createSecureContext } from "node:tls";
import { StartupError } from "../base/errors.ts";
import { describeError, type Log } from "../base/log.ts";
import { SECOND } from "../base/time.ts";
import { fileText } from "./files.ts";

const RENEWAL_CHECK_INTERVAL = 2 * SECOND;
/** A server that is closing cannot end a connection in mid-handshake, so this is also how long it may wait for one. */
const HANDSHAKE_TIME = 10 * SECOND;

const CERT_FILE = "BUCKETPASS_TLS_CERT_FILE";
const KEY_FILE = "BUCKETPASS_TLS_KEY_FILE";

/**
 * The certificate chain and its private key, under Node's option names. The two fields hold either both paths or both
 * contents.
 */
interface PemPair {
  readonly cert: string;
  readonly key: string;
}

interface Tls {
  readonly paths: PemPair;
  /** The suffixes of virtual hosts, which the certificate should cover. */
  readonly domains: readonly string[];
  readonly log: Log;
}

/** An https server that reloads its certificate files when they change, for as long as it listens. */
export function createTlsServer(tls: Tls, options: ServerOptions, listener: RequestListener): Server {
  const pair = readPemPair(tls.paths);
  const certificate = checkPemPair(pair, Date.now());
  const server = createServer({ ...options, ...pair, handshakeTimeout: HANDSHAKE_TIME }, listener);
  // Node would go on to treat this as bad HTTP, but without a handshake the error response could never be sent.
  server.prependListener("tlsClientError", (_error, socket) => socket.destroy());

  server.once("listening", () => {
    logLoaded(certificate, tls);
    const checking = setInterval(renewalCheck(server, pair, tls), RENEWAL_CHECK_INTERVAL);
    server.once("close", () => clearInterval(checking));
  });
  return server;
}

/**
 * Polls the files instead of watching them, because renewal tools swap symbolic links and whole folders. They also
 * write one file after the other, so a certificate and key that do not match are ignored, and logged once.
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

function readPemPair(paths: PemPair): PemPair {
  const read = (variable: string, path: string) => {
    try {
      return fileText(readFileSync(path), variable);
    } catch (error) {
      if (error instanceof StartupError) throw new StartupError(`${variable} is not PEM text. Convert it from DER.`);
      // Neither the path nor Node's message, which quotes it, is shown: the variable may hold the key itself by
      // mistake.
      const { code } = error as NodeJS.ErrnoException;
      throw new StartupError(`${variable} must be the path of a file that this user can read (${code}).`);
    }
  };
  return { cert: read(CERT_FILE, paths.cert), key: read(KEY_FILE, paths.key) };
}

/** Returns the server's own certificate, or throws if clients could not be served with this pair. */
export function checkPemPair(pair: PemPair, now: number): X509Certificate {
  const certificate = orRefuse(`${CERT_FILE} holds no certificate in PEM`, () => new X509Certificate(pair.cert));
  const key = orRefuse(`${KEY_FILE} holds no private key in PEM without a passphrase`, () =>
    // With no passphrase at all, OpenSSL may ask the terminal for one.
    createPrivateKey({ key: pair.key, passphrase: "" }),
  );
  // OpenSSL accepts a key of a different type from the certificate's, and then fails every handshake.
  if (!certificate.checkPrivateKey(key)) {
    throw new StartupError(`${KEY_FILE} is not the key of the first certificate in ${CERT_FILE}.`);
  }
  if (Date.parse(certificate.validTo) < now) {
    throw new StartupError(`The certificate in ${CERT_FILE} expired on ${certificate.validTo}.`);
  }
  orRefuse(`${CERT_FILE} cannot be used for TLS`, () => createSecureContext(pair));
  return certificate;
}

function orRefuse<Result>(problem: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw new StartupError(`${problem} (${describeError(error)}).`);
  }
}
