/** The addresses that share their first `prefixLength` bits with `bits`. One address is a range of full length. */
export interface IpRange {
  readonly width: 32 | 128;
  readonly bits: bigint;
  readonly prefixLength: number;
}

/** No leading zeros, which some parsers read as octal. */
const DECIMAL = /^(0|[1-9]\d{0,2})$/;
const HEX_GROUP = /^[0-9a-f]{1,4}$/i;
const IPV6_GROUPS = 8;
const MAPPED_PREFIX_LENGTH = 96;

/** Parses CIDR notation or a single address. Gives `undefined` for anything else. */
export function parseIpRange(text: string): IpRange | undefined {
  const [address = "", length, ...excess] = text.split("/");
  if (excess.length > 0 || (length !== undefined && !DECIMAL.test(length))) return undefined;

  const width = address.includes(":") ? 128 : 32;
  const bits = width === 128 ? parseIpv6(address) : parseIpv4(address);
  const prefixLength = length === undefined ? width : Number(length);
  if (bits === undefined || prefixLength > width) return undefined;
  return unmap({ width, bits, prefixLength });
}

/** Parses a client's address. A socket adds a zone to a link-local one (`fe80::1%eth0`), which is no part of it. */
export function parseIpAddress(text: string): IpRange | undefined {
  const [address = ""] = text.split("%");
  return address.includes("/") ? undefined : parseIpRange(address);
}

export function rangeContains(range: IpRange, address: IpRange): boolean {
  const hostBits = BigInt(range.width - range.prefixLength);
  return range.width === address.width && range.bits >> hostBits === address.bits >> hostBits;
}

/** A dual-stack socket shows an IPv4 client as `::ffff:a.b.c.d`. It must still meet the rules written for IPv4. */
function unmap(range: IpRange): IpRange {
  const isMapped = range.bits >> 32n === 0xffffn && range.prefixLength >= MAPPED_PREFIX_LENGTH;
  if (!isMapped) return range;
  return { width: 32, bits: range.bits & 0xffff_ffffn, prefixLength: range.prefixLength - MAPPED_PREFIX_LENGTH };
}

function parseIpv4(text: string): bigint | undefined {
  const octets = text.split(".");
  if (octets.length !== 4 || !octets.every((octet) => DECIMAL.test(octet) && Number(octet) <= 255)) return undefined;
  return octets.reduce((bits, octet) => (bits << 8n) | BigInt(octet), 0n);
}

/** The three forms of RFC 4291, section 2.2: in full, with `::` for a run of zeros, and with an IPv4 tail. */
function parseIpv6(text: string): bigint | undefined {
  const halves = withHexTail(text).split("::");
  const [head = [], tail = []] = halves.map((half) => (half === "" ? [] : half.split(":")));
  const omitted = IPV6_GROUPS - head.length - tail.length;
  const addsUp = halves.length === 1 ? omitted === 0 : halves.length === 2 && omitted > 0;
  if (!addsUp) return undefined;

  const groups = [...head, ...Array<string>(omitted).fill("0"), ...tail];
  if (!groups.every((group) => HEX_GROUP.test(group))) return undefined;
  return groups.reduce((bits, group) => (bits << 16n) | BigInt(`0x${group}`), 0n);
}

function withHexTail(text: string): string {
  const tailStart = text.lastIndexOf(":") + 1;
  const ipv4 = parseIpv4(text.slice(tailStart));
  if (ipv4 === undefined) return text;
  return `${text.slice(0, tailStart)}${(ipv4 >> 16n).toString(16)}:${(ipv4 & 0xffffn).toString(16)}`;
}
