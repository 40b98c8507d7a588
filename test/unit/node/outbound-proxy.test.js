import { expect, onTestFinished, test, vi } from "vitest";
import { proxyFor } from "../../../src/node/outbound.ts";

const BOTH = { https_proxy: "secure.test:1", HTTPS_PROXY: "http://unused.test", HTTP_PROXY: "http://plain.test:2" };

test.each(
  [
    ["https://s3.example.test", "", "secure.test:1"],
    ["http://s3.example.test", ""],
    ...["localhost", "a.localhost", "127.8.0.1", "[::1]", "[::ffff:127.0.0.1]"].map((host) => [
      `https://${host}:9`,
      "",
    ]),
    ...["*", "example.test", ".example.test", "*.example.test", "a.test, S3.Example.test:443"].map((list) => [
      "https://s3.example.test",
      list,
    ]),
    ...["ample.test", "s3.example.test:80", ",", "10.0.0.0/8"].map((list) => [
      "https://s3.example.test",
      list,
      "secure.test:1",
    ]),
    ["https://10.1.2.3", "10.0.0.0/8"],
    ["https://10.1.2.3", "2.3,10.0.0.0/99,10.1.2.4", "secure.test:1"],
    ["https://[fd00::1]:8443", "[fd00::1]:8443"],
    ["https://[fd00::1]", "fd00::/8"],
  ].map(([url, list, proxy]) => [url, list, proxy]),
)("%s with NO_PROXY=%s goes through %s", (url, list, proxy) => {
  expect(proxyFor(new URL(url), { ...BOTH, NO_PROXY: list })?.host).toBe(proxy);
});

test("a faulty proxy is refused by its variable's name, where it would be used", () => {
  const variables = { HTTPS_PROXY: "socks5://user:hush@proxy.test" };
  expect(() => proxyFor(new URL("https://s3.test"), variables)).toThrow(/^HTTPS_PROXY must be(?!.*hush)/);
  expect(proxyFor(new URL("https://localhost"), variables)).toBeUndefined();
});

test("the process's environment counts only once it is handed over", () => {
  vi.stubEnv("HTTPS_PROXY", "http://proxy.test");
  onTestFinished(vi.unstubAllEnvs);
  expect(proxyFor(new URL("https://s3.test"))).toBeUndefined();
});
