import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { Agent } from "node:https";
import { join } from "node:path";
import { s3Client } from "./sdk.js";
import { lacks } from "./tools.js";

export const DOMAIN = "s3.example.test";
export const lacksOpenssl = lacks("openssl", "version");

/** A self-signed certificate, by default for the domain, its virtual hosts and loopback. */
export function makeCertificate(folder, name, names = `DNS:${DOMAIN},DNS:*.${DOMAIN},IP:127.0.0.1`) {
  const [certFile, keyFile] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  const fixed = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
  const own = ["-subj", `/CN=${name}`, "-addext", `subjectAltName=${names}`, "-out", certFile, "-keyout", keyFile];
  execFileSync("openssl", [...fixed, ...own], { stdio: "pipe" });
  const [cert, key] = [readFileSync(certFile, "utf8"), readFileSync(keyFile, "utf8")];
  const variables = { BUCKETPASS_TLS_CERT_FILE: certFile, BUCKETPASS_TLS_KEY_FILE: keyFile };
  return { certFile, keyFile, cert, key, variables, serial: new X509Certificate(cert).serialNumber };
}

/** The SDK on `https://DOMAIN:port`. It trusts this certificate alone, and checks each host name against it. */
export function httpsClient(port, credentials, { cert }) {
  const lookup = (_name, _options, done) => done(null, "127.0.0.1", 4);
  const httpsAgent = new Agent({ ca: cert, lookup, autoSelectFamily: false });
  return s3Client({ url: `https://${DOMAIN}:${port}` }, credentials, { requestHandler: { httpsAgent } });
}
