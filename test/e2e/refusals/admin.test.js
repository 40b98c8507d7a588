import { beforeAll, describe, expect, test } from "vitest";
import { ADMIN_APIS } from "../../../src/server/router.ts";
import { adminClient, adminRequest } from "../../support/admin.js";
import { send } from "../../support/http.js";
import { expectRefusal } from "../../support/outcomes.js";
import { createBucket, createUser, openSession } from "../../support/provision.js";
import { server } from "../../support/shared-server.js";
import { withHeaders } from "../../support/signing.js";
import { callOf, createTargets } from "../admin/calls.js";

/** How each wire form says that it does not know the caller, and that the caller has no right. */
const CODES = {
  "/v1": ["Unauthorized", "AccessDenied"],
  "/v3.0": [401, 403],
  "/api": ["6", "92406096"],
};

const ROUTES = ADMIN_APIS.flatMap(({ root, routes }) => {
  const [unknown, denied] = CODES[root];
  const refusals = { unauthorized: { status: 401, code: unknown }, denied: { status: 403, code: denied } };
  return routes.map((route) => ({ ...route, ...refusals }));
});

let ordinary;
let root;

beforeAll(async () => {
  [ordinary, root] = await Promise.all([createUser(server), createUser(server, { privileges: ["admin"] })]);
});

describe("every route, walked as an ordinary user and as nobody, refuses", () => {
  let rootSession;

  beforeAll(async () => {
    rootSession = await openSession(await createBucket(server, { owner: root }));
  });

  test.each(ROUTES)("$method $path", async ({ unauthorized, denied, ...route }) => {
    // The ordinary user owns the bucket, which gives no right to the admin API either.
    const targets = await createTargets(server, ordinary);
    const call = callOf(route, targets);
    const withAuthorization = (authorization) => send(server, withHeaders(adminRequest(...call), { authorization }));

    async function faulty() {
      const guess = `Bearer ${server.adminToken.slice(0, -1)}`;
      expect(await withAuthorization(undefined), "nobody").toMatchObject(unauthorized);
      expect(await withAuthorization(guess), "a guess").toMatchObject(unauthorized);
      expect(await adminClient(server, rootSession).call(...call), "an admin's session").toMatchObject(denied);
      return adminClient(server, ordinary.key).call(...call);
    }
    await expectRefusal({
      faulty,
      sound: () => adminClient(server, root.key).call(...call),
      state: targets.state,
      ...denied,
    });
  });
});

describe("nobody manages the keys of a user with more privilege", () => {
  const keyWrites = ROUTES.filter(({ needs }) => needs.includes("credentials:write"));

  describe.each(["admin", "credentials:read"])("such as %s", (privilege) => {
    test.each(keyWrites)("$method $path", async (route) => {
      const manager = adminClient(server, (await createUser(server, { privileges: ["credentials:write"] })).key);
      const [superior, plain] = await Promise.all([
        createTargets(server, root, { privileges: [privilege] }),
        createTargets(server, root),
      ]);
      await expectRefusal({
        faulty: () => manager.call(...callOf(route, superior)),
        sound: () => manager.call(...callOf(route, plain)),
        state: superior.state,
        ...route.denied,
      });
    });
  });
});

test("the metrics refuse a stranger, a guess and an ordinary user", async () => {
  const scrape = (authorization) => send(server, { target: "/-/metrics", headers: { authorization } });
  const unauthorized = { status: 401, code: "Unauthorized" };

  expect(await scrape(undefined)).toMatchObject(unauthorized);
  expect(await scrape(`Bearer ${server.adminToken.slice(0, -1)}`)).toMatchObject(unauthorized);
  expect(await adminClient(server, ordinary.key).call("GET", "/-/metrics")).toMatchObject(unauthorized);
  expect((await scrape(`Bearer ${server.adminToken}`)).status).toBe(200);
});
