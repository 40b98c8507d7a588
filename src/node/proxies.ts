import type { RawRequest } from "../base/http.ts";
import { type IpRange, parseIpAddress, rangeContains } from "../base/ip.ts";
import { withoutIpv6Mapping } from "../base/wire.ts";

type Connection = Pick<RawRequest, "sourceIp" | "secureTransport">;

/** Some load balancers add the client's port: `192.0.2.1:4711`, `[2001:db8::1]:4711`. */
const WITH_PORT = /^(?:([\d.]+):\d{1,5}|\[(.+)\](?::\d{1,5})?)$/;

/**
 * The client's address and whether it used TLS. They are those of the peer, unless the peer is a trusted proxy. What a
 * trusted proxy does not report stays unknown: its own address and its own TLS must never be mistaken for its client's.
 *
 * X-Forwarded-Host is not read. Many proxies forward the value that the client sent, which could then name a different
 * bucket from the one that the proxy's rules were applied to.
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

/**
 * Each proxy appends the address that it saw. The client is the rightmost address that is not a trusted proxy, because
 * that client could have forged everything to its left.
 */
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
  // An IPv6 zone id is free text, and means nothing on another machine.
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
