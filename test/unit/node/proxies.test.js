import fc from "fast-check";
import * as v from "valibot";
import { expect, test } from "vitest";
import { clientConnection } from "../../../src/node/proxies.ts";
import { NETWORK_VARIABLES } from "../../../src/settings/network.ts";
import { headersOf, SEEDED } from "../../support/values.js";

const parseProxies = (text) => v.parse(NETWORK_VARIABLES.TRUSTED_PROXIES, text);
const PROXIES = parseProxies("10.0.0.0/24, fd00::1");
const PROXY = { sourceIp: "10.0.0.1", secureTransport: true };
const through = (fields, peer = PROXY) => clientConnection(peer, headersOf(fields), PROXIES);

test.each([
  ["203.0.113.7", "203.0.113.7"],
  ["198.51.100.1, 203.0.113.7", "203.0.113.7"],
  ["garbage,203.0.113.7, FD00::1 ,10.0.0.2", "203.0.113.7"],
  ["203.0.113.7, 10.0.1.1", "10.0.1.1"],
  ["10.0.0.9, 10.0.0.2", "10.0.0.9"],
  ["203.0.113.7:4711", "203.0.113.7"],
  ["[2001:db8::7]:4711", "2001:db8::7"],
  ["2001:db8::7", "2001:db8::7"],
  ["::ffff:203.0.113.7, ::ffff:10.0.0.2", "203.0.113.7"],
])("X-Forwarded-For: %s is the client %s", (header, client) => {
  expect(through({ "x-forwarded-for": header }).sourceIp).toBe(client);
});

test.each(["", "unknown", "203.0.113.7,", "203.0.113.7, x, 10.0.0.2", "203.0.113.0/24", "010.0.0.1", "fe80::1%x"])(
  "X-Forwarded-For: %j gives no address",
  (header) => expect(through({ "x-forwarded-for": header }).sourceIp).toBeUndefined(),
);

test("a proxy that says nothing lends its client neither its address nor its TLS", () => {
  expect(through({})).toEqual({ sourceIp: undefined, secureTransport: false });
});

test.each([
  ["https", true],
  ["HTTPS, https", true],
  ["http", false],
  ["https, http", false],
  ["http,https", false],
  ["", false],
])("X-Forwarded-Proto: %j is secure: %s", (header, secure) => {
  expect(through({ "x-forwarded-proto": header }).secureTransport).toBe(secure);
});

test("nothing that a client writes changes its address, with a proxy or without", () => {
  const claims = fc.array(fc.oneof(fc.string(), fc.ipV4(), fc.ipV6(), fc.constant("10.0.0.2")));
  const client = { sourceIp: "203.0.113.7", secureTransport: false };
  const holds = fc.property(claims, (entries) => {
    const appended = { "x-forwarded-for": [...entries, client.sourceIp].join(", ") };
    expect(through(appended).sourceIp).toBe(client.sourceIp);
    expect(through({ "x-forwarded-for": entries.join(", "), "x-forwarded-proto": "https" }, client)).toEqual(client);
  });
  fc.assert(holds, SEEDED);
});

test.each([
  ["proxy.example.com", "must be IP addresses"],
  ["10.0.0.1:80", "must be IP addresses"],
  ["10.0.0.0/33", "must be IP addresses"],
  ["10.0.0.1, 0.0.0.0/0", "must not cover every address"],
  ["::/0", "must not cover every address"],
  ["::ffff:0.0.0.0/96", "must not cover every address"],
])("the proxies %s are refused", (text, message) => {
  expect(() => parseProxies(text)).toThrow(message);
});
