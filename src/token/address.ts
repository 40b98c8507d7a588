import { parseIpAddress } from "../base/ip.ts";
import { remembering } from "../base/memo.ts";

const IPV4_BYTES = 4;
const IPV6_BYTES = 16;
const MAPPED_IPV4_PREFIX = "00000000000000000000ffff";

/** A client's address as policies read it, in 4 or 16 bytes, or none. As text, IPv6 would take up to 45. */
export function packAddress(text: string | undefined): Uint8Array {
  return packed(text ?? "");
}

const packed = remembering(1000, (text: string): Uint8Array => {
  const address = parseIpAddress(text);
  if (!address) return new Uint8Array();
  return Uint8Array.from(Buffer.from(address.bits.toString(16).padStart(address.width / 4, "0"), "hex"));
});

/** Throws unless the bytes are what `packAddress` gives for some address. IPv6 comes back with all eight groups. */
export function unpackAddress(bytes: Buffer): string | undefined {
  if (bytes.length === 0) return undefined;
  if (bytes.length === IPV4_BYTES) return bytes.join(".");
  if (bytes.length !== IPV6_BYTES) throw new Error("an address has the wrong length");

  const hex = bytes.toString("hex");
  if (hex.startsWith(MAPPED_IPV4_PREFIX)) throw new Error("an IPv4 address is written as IPv6");
  const groups = hex.match(/.{4}/g) ?? [];
  return groups.map((group) => Number.parseInt(group, 16).toString(16)).join(":");
}
