import { BlockList } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseIpAddress, parseIpRange, rangeContains } from "../../../src/base/ip.ts";
import { SEEDED } from "./helpers.js";

function contains(range, address) {
  return rangeContains(parseIpRange(range), parseIpAddress(address));
}

test.each([
  ["10.0.0.1", "10.0.0.1", true],
  ["10.0.0.1", "10.0.0.2", false],
  ["10.0.0.9/24", "10.0.0.255", true],
  ["10.0.0.0/24", "10.0.1.0", false],
  ["10.0.0.0/8", "::FFFF:a00:1", true],
  ["10.0.0.0/8", "::10.0.0.1", false],
  ["::10.0.0.0/104", "10.0.0.1", false],
  ["::10.0.0.0/104", "::a00:1", true],
  ["::ffff:0:0/95", "10.0.0.1", false],
  ["::ffff:10.0.0.0/104", "10.9.9.9", true],
  ["::ffff:10.0.0.0/104", "11.0.0.0", false],
  ["0.0.0.0/0", "::1", false],
  ["::/0", "::ffff:10.0.0.1", false],
  ["::1", "0:0:0:0:0:0:0:1", true],
  ["fe80::/10", "fe80::1%eth0", true],
])("%s contains %s: %s", (range, address, result) => {
  expect(contains(range, address)).toBe(result);
});

test.each([
  ...["", "1.2.3", "1.2.3.4.5", "1.2.3.256", "01.2.3.4", " 1.2.3.4", "1.2.3.4/", "1.2.3.4/-1", "1.2.3.4/8/8"],
  ...[":", ":::", "1::2::3", "1:2:3:4:5:6:7", "1:2:3:4::5:6:7:8", "12345::", "g::", "::/129", "1.2.3.4::", "fe80::1%0"],
  // ipaddr.js by itself takes each of these.
  ...["010.0.0.1", "0x7f.0.0.1", "10.1", "2130706433", "::ffff:010.0.0.1", "::ffff:0x7f.0.0.1", "fe80::1%eth0/64"],
])("%j is no range", (text) => {
  expect(parseIpRange(text)).toBeUndefined();
});

test.each([
  ["ipv4", fc.ipV4(), 32],
  ["ipv6", fc.ipV6().filter((address) => !/ffff/i.test(address)), 128],
])("it agrees with Node on %s", (family, addresses, width) => {
  const lengths = fc.oneof(fc.nat(4), fc.nat(width));
  const property = fc.property(addresses, lengths, addresses, (base, length, address) => {
    const reference = new BlockList();
    reference.addSubnet(base, length, family);
    expect(contains(`${base}/${length}`, base)).toBe(true);
    expect(contains(`${base}/${length}`, address)).toBe(reference.check(address, family));
  });
  fc.assert(property, SEEDED);
});
