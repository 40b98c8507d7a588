import { beforeAll, describe, expect, it } from "vitest";
import { WIRE_FORMS } from "../../../src/app/app.ts";
import { adminClient, adminRequest } from "../../support/admin.js";
import {
  createBucket,
  createUser,
  grant,
  openSession,
  policyOf,
  setUserPolicy,
  statement,
  uniqueName,
} from "../../support/fixtures.js";
import { send } from "../../support/http.js";
import { expectRefusal } from "../../support/refusal.js";
import { server } from "../../support/shared-server.js";
import { withHeaders } from "../../support/signing.js";

const DENIED = { status: 403, code: "AccessDenied" };
const UNAUTHORIZED = { status: 401, code: "Unauthorized" };
const admin = adminClient(server);

/** A body that each route would accept. A new route that takes one fails the walk until it has a line here. */
const BODIES = {
  CreateUser: ({ freeName }) => ({ name: freeName }),
  UpdateUser: () => ({ privileges: ["admin"] }),
  CreateAccessKey: ({ user }) => ({ user: { name: user.name } }),
  UpdateAccessKey: () => ({ status: "inactive" }),
  CreateBucket: ({ freeName, user }) => ({ name: freeName, owner: user.name }),
  UpdateBucket: ({ user }) => ({ owner: user.name }),
  PutBucketPolicy: ({ bucket }) => policyOf(statement(bucket, { Principal: "*" })),
  PutUserPolicy: ({ bucket }) => policyOf(statement(bucket, { Resource: "*" })),
};

/** Something of each kind for a route to act on, and a way to see whether any of it has changed. */
async function createTargets(owner, userFields) {
  const [user, bucket] = await Promise.all([createUser(server, userFields), createBucket(server, { owner })]);
  await Promise.all([grant(bucket, user), setUserPolicy(server, user, statement(bucket))]);
  const freeName = uniqueName("free");
  const paths = [
    ...[user.name, `${user.name}/policy`, freeName].map((rest) => `users/${rest}`),
    ...[bucket.name, `${bucket.name}/policy`, freeName].map((rest) => `buckets/${rest}`),
    `access-keys?user=${user.name}`,
  ];
  const look = async (path) => {
    const { code, json } = await admin.call("GET", `/v1/s3/${path}`);
    return code ?? json;
  };
  return { user, bucket, freeName, state: () => Promise.all(paths.map(look)) };
}

function callOf({ name, method, path }, targets) {
  const target = path
    .replace("users/:name", `users/${targets.user.name}`)
    .replace("buckets/:name", `buckets/${targets.bucket.name}`)
    .replace("access-keys/:id", `access-keys/${targets.user.key.accessKeyId}`);
  return [method, target, BODIES[name]?.(targets)];
}

const ROUTES = WIRE_FORMS.flatMap(({ routes }) => routes);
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

  it.each(ROUTES)("$method $path", async (route) => {
    // The ordinary user owns the bucket, which gives no right to the admin API either.
    const targets = await createTargets(ordinary);
    const call = callOf(route, targets);
    const withAuthorization = (authorization) => send(server, withHeaders(adminRequest(...call), { authorization }));

    async function faulty() {
      expect(await withAuthorization(undefined), "nobody").toMatchObject(UNAUTHORIZED);
      expect(await withAuthorization(`Bearer ${server.adminToken.slice(0, -1)}`), "a guess").toMatchObject(
        UNAUTHORIZED,
      );
      expect(await adminClient(server, rootSession).call(...call), "an admin's session").toMatchObject(DENIED);
      return adminClient(server, ordinary.key).call(...call);
    }
    await expectRefusal({
      faulty,
      sound: () => adminClient(server, root.key).call(...call),
      state: targets.state,
      ...DENIED,
    });
  });
});

describe("nobody manages the keys of a user with more privilege", () => {
  const keyWrites = ROUTES.filter(({ needs }) => needs.includes("credentials:write"));

  describe.each(["admin", "credentials:read"])("such as %s", (privilege) => {
    it.each(keyWrites)("$method $path", async (route) => {
      const manager = adminClient(server, (await createUser(server, { privileges: ["credentials:write"] })).key);
      const [superior, plain] = await Promise.all([
        createTargets(root, { privileges: [privilege] }),
        createTargets(root),
      ]);
      await expectRefusal({
        faulty: () => manager.call(...callOf(route, superior)),
        sound: () => manager.call(...callOf(route, plain)),
        state: superior.state,
        ...DENIED,
      });
    });
  });
});
