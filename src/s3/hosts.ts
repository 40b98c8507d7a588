// A signature covers the Host header, but not how a server interprets it. `uploads.s3.example.com/payroll/a` is an
// object in `uploads` to a server with the domain `s3.example.com`, and an object in `payroll` to a server without it.
// So a server that is given its bare hosts (those that name no bucket) accepts only hosts whose meaning does not depend
// on which other domains it has.
import { ServiceError } from "../base/errors.ts";
import { bucketOfHost, nameOfHost } from "./address.ts";

const HOST_NAME = /^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$/;
const ONE_LABEL = /^[a-z0-9-]+$/;

/** The names by which a server is reached. */
export interface ServerNames {
  readonly domains: readonly string[];
  /** Its bare hosts, as `readBareHost` gives them. Without this list, every host outside the domains is a bare one. */
  readonly hosts: readonly string[] | undefined;
}

/** A lower-case DNS name. One that ends in a number would be an IPv4 address to a URL parser. */
export function isHostName(text: string): boolean {
  return HOST_NAME.test(text) && !/(^|\.)\d+$/.test(text);
}

/** A name or an IP address as clients write it in a Host header, or `undefined` if the text is neither. */
export function readBareHost(text: string): string | undefined {
  const host = text.toLowerCase();
  if (isHostName(host)) return host;
  if (/^[\d.]+$/.test(host)) return parsedHost(host) === host ? host : undefined;
  const ipv6 = host.replace(/^\[(.*)\]$/, "$1");
  return /^[\da-f:.]+$/.test(ipv6) ? parsedHost(`[${ipv6}]`) : undefined;
}

function parsedHost(host: string): string | undefined {
  return URL.canParse(`http://${host}`) ? new URL(`http://${host}`).hostname : undefined;
}

/** Refuses a host that is neither listed nor `BUCKET.DOMAIN`, if there is a list. `setting` is the list's name. */
export function checkHost(host: string | undefined, names: ServerNames, setting = "BUCKETPASS_HOSTS"): void {
  if (!names.hosts || isOwnHost(host, names)) return;
  const name = nameOfHost(host ?? "");
  const shown = /^[\w.:[\]-]{1,253}$/.test(name) ? `the host ${name}` : "this Host header";
  throw new ServiceError(
    "AccessDenied",
    `This server does not answer for ${shown}: ${setting} does not list it, and it is not one label under one of ` +
      "the server's domains.",
  );
}

/**
 * A validator checks its own hosts, which the issuer may not know. But a request for one of the issuer's hosts may have
 * been signed for the issuer, so it must address the same bucket as it would have there.
 */
export function checkRelayedHost(host: string | undefined, issuer: ServerNames, validatorDomains: readonly string[]) {
  if (!issuer.hosts || !isOwnHost(host, issuer)) return;
  if (bucketOfHost(host, issuer.domains) === bucketOfHost(host, validatorDomains)) return;
  throw new ServiceError(
    "AccessDenied",
    "The validator and its issuer do not find the same bucket in this host, and the issuer has BUCKETPASS_HOSTS. " +
      "Give both the same BUCKETPASS_DOMAINS.",
  );
}

/**
 * Only one label may precede a domain, because `a.b.example.com` means the bucket `a` to a server that has the domain
 * `b.example.com`.
 */
function isOwnHost(host: string | undefined, { domains, hosts = [] }: ServerNames): boolean {
  const bucket = bucketOfHost(host, domains);
  return bucket === undefined ? hosts.includes(nameOfHost(host ?? "")) : ONE_LABEL.test(bucket);
}

/** The first of these bare hosts that a server with these domains would take for a bucket's. */
export function findBucketHost(hosts: ServerNames["hosts"], domains: readonly string[]): string | undefined {
  return hosts?.find((host) => bucketOfHost(host, domains) !== undefined);
}

/** Why a validator and its issuer could read one signed request in two ways, if they could. */
export function disagreementOf(validator: ServerNames, issuer: ServerNames): string | undefined {
  const lacksOneOf = (one: ServerNames, other: ServerNames) =>
    other.domains.some((domain) => !one.domains.includes(domain));
  if (!lacksOneOf(validator, issuer) && !lacksOneOf(issuer, validator)) return undefined;

  const risk = "so a request that was signed for one could reach another bucket at the other";
  if (!validator.hosts || !issuer.hosts) {
    const lacking = validator.hosts ? "the issuer lacks" : issuer.hosts ? "the validator lacks" : "both lack";
    return (
      `The validator and its issuer differ in BUCKETPASS_DOMAINS and ${lacking} BUCKETPASS_HOSTS, ${risk}. ` +
      "Set BUCKETPASS_HOSTS on both."
    );
  }
  const host = findBucketHost(validator.hosts, issuer.domains) ?? findBucketHost(issuer.hosts, validator.domains);
  if (host === undefined) return undefined;
  return (
    `Of the validator and its issuer, one has ${host} in BUCKETPASS_HOSTS and the other takes it for a bucket's host, ` +
    `${risk}. Add it to BUCKETPASS_DOMAINS on both.`
  );
}
