import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { StartupError } from "../base/errors.ts";
import { describeError } from "../base/log.ts";
import { fileText } from "./files.ts";

const CERT_FILE = "BUCKETPASS_TLS_CERT_FILE";
const KEY_FILE = "BUCKETPASS_TLS_KEY_FILE";

/** The certificate chain and its private key, as Node names them: either both paths, or both texts. */
export interface PemPair {
  readonly cert: string;
  readonly key: string;
}

export function readPemPair(paths: PemPair): PemPair {
  const read = (variable: string, path: string) => {
    try {
      return fileText(readFileSync(path), variable);
    } catch (error) {
      if (error instanceof StartupError) throw new StartupError(`${variable} is not PEM text. Convert it from DER.`);
      // Not the path, nor Node's message, which quotes it: the variable may hold the key itself by mistake.
      const { code } = error as NodeJS.ErrnoException;
      throw new StartupError(`${variable} must be the path of a file that this user can read (${code}).`);
    }
  };
  return { cert: read(CERT_FILE, paths.cert), key: read(KEY_FILE, paths.key) };
}

/** Gives the server's own certificate, if clients could be served with this pair. */
export function checkPemPair(pair: PemPair, now: number): X509Certificate {
  const certificate = orRefuse(`${CERT_FILE} holds no certificate in PEM`, () => new X509Certificate(pair.cert));
  const key = orRefuse(`${KEY_FILE} holds no private key in PEM without a passphrase`, () =>
    // With no passphrase at all, OpenSSL may ask the terminal for one.
    createPrivateKey({ key: pair.key, passphrase: "" }),
  );
  // OpenSSL itself takes a key of another type than the certificate's, and then fails every handshake.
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
