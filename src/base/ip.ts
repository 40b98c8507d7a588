// ipaddr.js does the parsing and matching. By itself it also takes forms that parsers disagree on, such as 010.0.0.1,
// 0x7f.1 and 10.1, and it reads ::10.0.0.1 as ::ffff:10.0.0.1. In a policy, such a form could let in other clients
// than its author meant. So this file lets through only dotted decimal and the forms of RFC 4291, section 2.2.
import ipaddr from "ipaddr.js";

export type IpAddress = ipaddr.IPv4 | ipaddr.IPv6;

/** The addresses that share their first `prefixLength` bits with `address`. */
export interface IpRange {
  readonly address: IpAddress;
  readonly prefixLength: number;
}

const PREFIX_LENGTH = /^(0|[1-9]\d{0,2})$/;
const DOTTED_DECIMAL = /^((0|[1-9]\d{0,2})\.){3}(0|[1-9]\d{0,2})$/;
const HEX_GROUPS = /^[0-9a-f:]{2,39}$/i;
/** The length of `::ffff:0:0/96`, the range in which IPv6 writes IPv4 addresses. */
const MAPPED_PREFIX_LENGTH = 96;

/** Parses CIDR notation, or a single address as a range of its own. Gives `undefined` for anything else. */
export function parseIpRange(text: string): IpRange | undefined {
  const [addressText = "", length, ...excess] = text.split("/");
  if (excess.length > 0 || (length !== undefined && !PREFIX_LENGTH.test(length))) return undefined;
  const address = addressText.includes(":") ? parseIpv6(addressText) : parseIpv4(addressText);
  if (!address) return undefined;

  const bits = address instanceof ipaddr.IPv6 ? 128 : 32;
  const prefixLength = length === undefined ? bits : Number(length);
  if (prefixLength > bits) return undefined;
  // A dual-stack socket shows an IPv4 client as `::ffff:a.b.c.d`. It must still meet the rules written for IPv4.
  if (address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() && prefixLength >= MAPPED_PREFIX_LENGTH) {
    return { address: address.toIPv4Address(), prefixLength: prefixLength - MAPPED_PREFIX_LENGTH };
  }
  return { address, prefixLength };
}

/** Parses a client's address. The zone that a socket adds to a link-local address (`fe80::1%eth0`) is ignored. */
export function parseIpAddress(text: string): IpAddress | undefined {
  const [address = ""] = text.split("%");
  return address.includes("/") ? undefined : parseIpRange(address)?.address;
}

export function rangeContains(range: IpRange, address: IpAddress): boolean {
  return address.kind() === range.address.kind() && address.match(range.address, range.prefixLength);
}

function parseIpv4(text: string): ipaddr.IPv4 | undefined {
  return DOTTED_DECIMAL.test(text) ? attempt(() => ipaddr.IPv4.parse(text)) : undefined;
}

function parseIpv6(text: string): ipaddr.IPv6 | undefined {
  // An IPv4 tail is rewritten as two groups of hex digits, so that ipaddr.js never sees one.
  const tailStart = text.lastIndexOf(":") + 1;
  const tail = parseIpv4(text.slice(tailStart))?.toIPv4MappedAddress().parts.slice(-2);
  const hex = tail ? text.slice(0, tailStart) + tail.map((group) => group.toString(16)).join(":") : text;
  return HEX_GROUPS.test(hex) ? attempt(() => ipaddr.IPv6.parse(hex)) : undefined;
}

function attempt<Address>(parse: () => Address): Address | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}
