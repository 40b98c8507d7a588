import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { adminClient } from "../../support/admin.js";
import { postForm, presignForm } from "../../support/forms.js";
import { send, sendBytes } from "../../support/http.js";
import { createBucket, createUser, openSession } from "../../support/provision.js";
import { startServer } from "../../support/server.js";
import { presign, sendSigned } from "../../support/signing.js";
import { startPair } from "../../support/validator.js";
import { waitFor } from "../../support/wait.js";

const REFUSED = { status: 403, code: "AccessDenied", message: expect.stringContaining("BUCKETPASS_HOSTS") };
const UPLOADS = "uploads.s3.example.test";

let pair, issuer, owner, payroll;
/** The issuer has the domain `s3.example.test`. This validator has `edge.test` and its own list of hosts. */
let listing;
/** This one has `other.test`, and no list. */
let careless;

beforeAll(async () => {
  pair = await startPair({
    atIssuer: { BUCKETPASS_DOMAINS: "s3.example.test", BUCKETPASS_HOSTS: "127.0.0.1, S3.example.test, 0:0::1" },
    atValidator: { BUCKETPASS_HOSTS: "127.0.0.1,edge.test" },
  });
  ({ issuer, validator: listing } = pair);
  careless = await startServer({ ...pair.variables, BUCKETPASS_HOSTS: "", BUCKETPASS_DOMAINS: "other.test" });
  owner = await createUser(issuer, { privileges: ["admin"] });
  payroll = await createBucket(issuer, { name: "payroll", owner });
  await payroll.put("2026.csv", "salaries");
  await (await createBucket(issuer, { name: "uploads", owner })).put("payroll/2026.csv", "an upload");
});
afterAll(() => Promise.all([careless?.stop(), pair?.stop()]));

const urlFor = (host, credentials = owner.key) =>
  presign(issuer, credentials, { target: "/payroll/2026.csv", headers: { host } });

describe("a request for a bucket's host, at a server that lacks the domain", () => {
  test("is refused by a validator that lists its hosts, whether it would serve or relay it", async () => {
    expect((await send(issuer, await urlFor(UPLOADS))).text).toBe("an upload");
    expect(await send(listing, await urlFor(UPLOADS))).toMatchObject(REFUSED);
    expect(await send(listing, await urlFor(UPLOADS, await openSession(payroll)))).toMatchObject(REFUSED);
  });

  test("is refused by the issuer, if a validator without a list has read it differently", async () => {
    expect(await send(careless, await urlFor(UPLOADS))).toMatchObject(REFUSED);
    expect((await send(careless, await urlFor("s3.example.test"))).text).toBe("salaries");
  });

  test("is refused by the issuer, and relayed by the validator whose host it is", async () => {
    expect(await send(issuer, await urlFor("uploads.edge.test"))).toMatchObject(REFUSED);
    expect((await send(listing, await urlFor("uploads.edge.test"))).text).toBe("an upload");
    expect((await send(listing, await urlFor("edge.test"))).text).toBe("salaries");
  });

  test("does not become an admin call", async () => {
    const request = (host) => ({ method: "POST", target: "/v1/s3/users", headers: { host }, body: '{"name": "eve"}' });
    expect(await sendSigned(issuer, owner.key, request("uploads.edge.test"))).toMatchObject(REFUSED);
    expect((await adminClient(issuer).call("GET", "/v1/s3/users/eve")).status).toBe(404);
  });
});

test.each([
  ["S3.Example.Test.:8443", "salaries"],
  ["[::1]:9000", "salaries"],
  [`${UPLOADS}.:443`, "an upload"],
  ["uploads.localhost", "an upload"],
])("the host %s is served", async (host, text) => {
  expect((await send(issuer, await urlFor(host))).text).toBe(text);
});

test.each(["localhost", `a.${UPLOADS}`, "example.test", "127.0.0.2"])("the host %s is refused", async (host) => {
  expect(await send(issuer, await urlFor(host))).toMatchObject(REFUSED);
});

test("holds for STS, preflights, forms, Version 2 and the admin token", async () => {
  const headers = { host: "unlisted.test" };
  const preflight = { ...headers, origin: "https://app.test", "access-control-request-method": "GET" };
  const answers = await Promise.all([
    sendSigned(issuer, owner.key, { target: "/?Action=GetCallerIdentity", headers }, { service: "sts" }),
    send(issuer, { method: "OPTIONS", target: "/payroll/2026.csv", headers: preflight }),
    postForm(issuer, await presignForm(payroll, owner.key, "form"), { headers }),
    send(issuer, { target: "/payroll/2026.csv?AWSAccessKeyId=AKIA&Expires=9999999999&Signature=AAAA", headers }),
    send(issuer, { target: "/v1/s3/users", headers: { ...headers, authorization: `Bearer ${issuer.adminToken}` } }),
  ]);
  expect(answers).toMatchObject(answers.map(() => REFUSED));
});

test("is not got round by a second Host header, or by a host in the target", async () => {
  const { target } = await urlFor("uploads.edge.test");
  const heads = [
    `GET ${target} HTTP/1.1\r\nHost: 127.0.0.1\r\nHost: uploads.edge.test`,
    `GET ${target} HTTP/1.1\r\nHost: uploads.edge.test\r\nHost: 127.0.0.1`,
    `GET http://127.0.0.1${target} HTTP/1.1\r\nHost: uploads.edge.test`,
  ];
  for (const head of heads) {
    expect(await sendBytes(issuer, `${head}\r\nConnection: close\r\n\r\n`)).toMatch(/^HTTP\/1.1 40[03] /);
  }
});

test("leaves health, readiness, metrics and the link open on any bare host", async () => {
  const headers = { host: "10.0.0.7:9000", authorization: `Bearer ${issuer.adminToken}` };
  for (const target of ["/-/health", "/-/ready", "/-/metrics"]) {
    expect((await send(issuer, { target, headers })).status, target).toBe(200);
  }
  const unproven = await send(issuer, { method: "POST", target: "/-/issuer/store", headers, body: "none" });
  expect(unproven.message).toContain("no proof");
});

test("both ends warn of different domains, only if one has no list", async () => {
  const warnings = (server) => server.logs().filter(({ event }) => event === "domains.different");
  await waitFor("the validator to be ready", async () => (await send(careless, { target: "/-/ready" })).status === 200);
  await waitFor("the warnings", () => warnings(careless).length > 0 && warnings(issuer).length > 0);
  const warning = {
    warning: expect.stringContaining("the validator lacks BUCKETPASS_HOSTS"),
    validator_domains: "other.test,localhost",
    issuer_domains: "s3.example.test,localhost",
  };
  expect([warnings(issuer), warnings(careless), warnings(listing)]).toMatchObject([[warning], [warning], []]);
});
