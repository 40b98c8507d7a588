import type { RawRequest } from "../base/http.ts";
import { type IpRange, parseIpAddress, rangeContains } from "../base/ip.ts";
import { withoutIpv6Mapping } from "../base/wire.ts";

export type Connection = Pick<RawRequest, "sourceIp" | "secureTransport">;

/** Some load balancers add the client's port: `192.0.2.1:4711`, `[2001:db8::1]:4711`. */
const WITH_PORT = /^(?:([\d.]+):\d{1,5}|\[(.+)\](?::\d{1,5})?)$/;

/**
 * The client's connection, which is the one that we see unless that comes from a trusted proxy. What such a proxy
 * leaves unsaid stays unknown: its own address and its own TLS must never pass for its clients'.
 *
 * X-Forwarded-Host is not read. Many proxies hand on a client's own, which could then name another bucket than the one
 * that the proxy's rules were applied to.
 */
export function clientConnection(
  peer: Connection,
  headers: RawRequest["headers"],
  proxies: readonly IpRange[],
): Connection {
  if (proxies.length === 0 || !isTrusted(peer.sourceIp, proxies)) return peer;
  return {
    sourceIp: clientAddress(entriesOf(headers.get("x-forwarded-for")), proxies),
    // Where proxies append, a client can add entries but remove none, so it cannot hide a hop without TLS.
    secureTransport: entriesOf(headers.get("x-forwarded-proto")).every((scheme) => scheme === "https"),
  };
}

/** Each proxy appends the address that it saw. Whatever stands left of the last stranger, that stranger wrote. */
function clientAddress(entries: readonly string[], proxies: readonly IpRange[]): string | undefined {
  let address: string | undefined;
  for (const entry of entries.toReversed()) {
    address = addressIn(entry);
    if (!isTrusted(address, proxies)) break;
  }
  return address;
}

function addressIn(entry: string): string | undefined {
  const [, ipv4, ipv6] = WITH_PORT.exec(entry) ?? [];
  const address = ipv4 ?? ipv6 ?? entry;
  // A zone is free text, and means nothing on another machine.
  return !address.includes("%") && parseIpAddress(address) ? withoutIpv6Mapping(address) : undefined;
}

function isTrusted(text: string | undefined, proxies: readonly IpRange[]): boolean {
  const address = parseIpAddress(text ?? "");
  return address !== undefined && proxies.some((range) => rangeContains(range, address));
}

/** Never empty: a missing header has one empty entry, which is neither an address nor "https". */
function entriesOf(header = ""): string[] {
  return header.split(",").map((entry) => entry.trim().toLowerCase());
}
