import { expect, test } from "vitest";
import { bucketOfHost } from "../../../src/s3/address.ts";
import { checkHost, disagreementOf, findBucketHost } from "../../../src/s3/hosts.ts";
import { parseValidatorSettings } from "../../../src/settings/validator.ts";
import { newRingEntry } from "../../../src/settings/values.ts";

function hostsOf(BUCKETPASS_HOSTS, BUCKETPASS_DOMAINS) {
  const link = { BUCKETPASS_ISSUER_URL: "https://issuer.test", BUCKETPASS_SEALING_KEYS: newRingEntry("k1") };
  return parseValidatorSettings({ ...link, BUCKETPASS_HOSTS, BUCKETPASS_DOMAINS }).HOSTS;
}

test("the setting takes names and addresses, and keeps them as clients write them", () => {
  const hosts = ["s3.example.test", "localhost", "10.0.0.1", "[::1]", "[fe80::a]"];
  expect(hostsOf("S3.Example.test, localhost,10.0.0.1,0:0::1,[FE80::A],")).toEqual(hosts);
  expect(hostsOf("")).toBeUndefined();
});

test.each([
  ",",
  "a.test:80",
  "10.0.0.1:80",
  "[::1]:80",
  "*.a.test",
  "https://a.test",
  "a b",
  "1.2.3",
  "1.2.3.256",
  ":::",
])("the setting refuses %s", (text) =>
  expect(() => hostsOf(text)).toThrow("BUCKETPASS_HOSTS must be host names or IP addresses"),
);

test("a bare host that is a bucket's under the domains stops the start, and the remedy works", () => {
  expect(() => hostsOf("files.a.test", "a.test")).toThrow(/files\.a\.test.*adding it to BUCKETPASS_DOMAINS/);
  expect(hostsOf("files.a.test", "a.test,files.a.test")).toEqual(["files.a.test"]);
});

test("two servers read a host that both accept in one way, unless they warn; with one list of hosts they never need to", () => {
  const names = ["test", "a.test", "b.a.test", "c.b.a.test"];
  const subsets = names.reduce((found, name) => found.flatMap((subset) => [subset, [...subset, name]]), [[]]);
  const servers = subsets
    .flatMap((domains) => subsets.map((hosts) => ({ domains, hosts })))
    .filter(({ hosts, domains }) => hosts.length > 0 && !findBucketHost(hosts, domains));
  function readingOf(host, server) {
    try {
      checkHost(host, server);
      return bucketOfHost(host, server.domains) ?? "bare";
    } catch {
      return "refused";
    }
  }
  const readings = servers.map((server) => [...names, "d.c.b.a.test"].map((host) => readingOf(host, server)));

  let warned = 0;
  for (const [at, one] of servers.entries()) {
    for (const [otherAt, other] of servers.entries()) {
      const pairs = readings[at].map((reading, index) => [reading, readings[otherAt][index]]);
      const differs = pairs.some((pair) => pair[0] !== pair[1] && !pair.includes("refused"));
      const warns = disagreementOf(one, other) !== undefined;
      expect(differs && !warns, JSON.stringify([one, other])).toBe(false);
      expect(warns && one.hosts === other.hosts).toBe(false);
      if (warns) warned++;
    }
  }
  expect(warned).toBeGreaterThan(0);
});

test("equal domains need no list, in whatever order they are", () => {
  expect(disagreementOf({ domains: ["a", "b"] }, { domains: ["b", "a"] })).toBeUndefined();
  expect(disagreementOf({ domains: ["a"] }, { domains: ["b", "a"] })).toContain("both lack BUCKETPASS_HOSTS");
});
