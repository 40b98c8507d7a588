// What can happen to a world. Each step has the `fields` that fast-check chooses, a `weight`, and a way to `run` it.
// A step that does not apply, such as a change to a bucket that is gone, does nothing, so any list of steps can be run.
import fc from "fast-check";
import { advance } from "../../support/deployment.js";
import { openSession, policyOf, statement } from "../../support/provision.js";
import { sendSigned } from "../../support/signing.js";
import { arnOf, OPERATIONS, PLACES, policyDocument } from "./operations.js";
import { ROLE_PREFIX } from "./rules.js";
import { FEED_AGE, USERS } from "./world.js";

const BUCKETS = ["one", "two"];
const DAY = 86_400;
const MAX_ANCESTORS = 4;

/** The first value is the likeliest, and the one that a failure shrinks to. */
const mostly = (usual, ...others) =>
  fc.oneof({ withCrossShrink: true }, { arbitrary: fc.constant(usual), weight: 3 }, fc.constantFrom(...others));
const user = fc.constantFrom(...USERS);
const bucket = mostly(...BUCKETS);
const mode = mostly("ReadWrite", "ReadOnly");
const server = fc.constantFrom("issuer", "validator");
const path = fc.constantFrom("link", "database");
const otherThan = (value, values) => values.find((other) => other !== value);

/** What an admin does. */
const CHANGES = {
  setPolicy: {
    fields: { bucket, user, mode, seconds: fc.constantFrom(DAY, 4) },
    async run(world, { bucket, user, mode, seconds }) {
      if (!world.state.buckets[bucket]) return;
      const policy = { user, mode, until: Date.now() + seconds * 1000 };
      await world.deployment.admin.put(`/v1/s3/buckets/${bucket}/policy`, policyDocument(world, bucket, policy));
      world.change(({ buckets }) => Object.assign(buckets[bucket], { policy }));
    },
  },
  setOwner: {
    fields: { bucket, owner: user },
    async run(world, { bucket, owner }) {
      if (!world.state.buckets[bucket]) return;
      await world.deployment.admin.patch(`/v1/s3/buckets/${bucket}`, { owner });
      world.change(({ buckets }) => Object.assign(buckets[bucket], { owner }));
    },
  },
  toggleDeny: {
    fields: { user },
    async run(world, { user }) {
      const isDenied = !world.state.users[user].isDenied;
      const deny = policyOf(statement({ arn: arnOf("*") }, { Effect: "Deny" }));
      const target = `/v1/s3/users/${user}/policy`;
      await (isDenied ? world.deployment.admin.put(target, deny) : world.deployment.admin.delete(target));
      world.change(({ users }) => Object.assign(users[user], { isDenied }));
    },
  },
  toggleKey: {
    fields: { user },
    async run(world, { user }) {
      const isKeyActive = !world.state.users[user].isKeyActive;
      const status = isKeyActive ? "active" : "inactive";
      await world.deployment.admin.patch(`/v1/s3/access-keys/${world.keys[user].accessKeyId}`, { status });
      world.change((state) => {
        state.users[user].isKeyActive = isKeyActive;
        state.revoked.push(...idsOf(world, (session) => session.user === user));
      });
    },
  },
  setRole: {
    fields: { mode, trusts: user },
    async run(world, { mode, trusts }) {
      const { one } = world.state.buckets;
      if (!one) return;
      const terms = { bucket: "one", mode, prefix: ROLE_PREFIX, trust: { users: [trusts] } };
      const { admin } = world.deployment;
      if (world.arns.role) await admin.patch("/v1/s3/roles/writer", terms);
      else world.arns.role = (await admin.post("/v1/s3/roles", { name: "writer", ...terms })).arn;
      world.change((state) => Object.assign(state.role, { bucketId: one.id, mode, trusts }));
    },
  },
  revoke: {
    fields: { what: fc.constantFrom("session", "user", "bucket", "role"), session: fc.nat(4) },
    async run(world, { what, session: choice }) {
      const session = sessionAt(world, choice);
      if (what === "bucket" && !world.state.buckets[session.bucketName]) return;
      const [name, isHit] = {
        session: [session.id, (other) => other === session],
        user: [session.user, (other) => other.user === session.user],
        bucket: [session.bucketName, (other) => other.bucketName === session.bucketName],
        role: ["writer", (other) => other.isRole],
      }[what];
      await world.deployment.admin.post("/v1/s3/revocations", { [what]: name });
      world.change(({ revoked }) => revoked.push(...idsOf(world, isHit)));
    },
  },
  deleteBucket: {
    fields: { bucket },
    async run(world, { bucket }) {
      if (!world.state.buckets[bucket]) return;
      await world.deployment.admin.delete(`/v1/s3/buckets/${bucket}`);
      world.change(({ buckets }) => delete buckets[bucket]);
    },
  },
  /** Whatever bucket has that name or that place is deleted first. */
  createBucket: {
    fields: { bucket, owner: user, place: fc.constantFrom(...PLACES) },
    async run(world, { bucket, owner, place }) {
      for (const [name, other] of Object.entries(world.state.buckets)) {
        if (name === bucket || other.place === place) await CHANGES.deleteBucket.run(world, { bucket: name });
      }
      const location = { bucket: world.upstream.name, prefix: `${world.root}${place}/` };
      const { id } = await world.deployment.admin.post("/v1/s3/buckets", { name: bucket, owner, location });
      world.change(({ buckets }) => Object.assign(buckets, { [bucket]: { id, owner, place } }));
    },
  },
  /** The bucket's data goes to the other user, and its owner gets a new bucket of the old name. */
  handOver: {
    weight: 3,
    fields: { bucket },
    async run(world, { bucket }) {
      if (!world.state.buckets[bucket]) return;
      const { owner, place } = world.state.buckets[bucket];
      await CHANGES.createBucket.run(world, {
        bucket: otherThan(bucket, BUCKETS),
        owner: otherThan(owner, USERS),
        place,
      });
      await CHANGES.createBucket.run(world, { bucket, owner, place: otherThan(place, PLACES) });
    },
  },
};

const EVENTS = {
  /** The body is held back for `heldFor` further steps. `by` is a user, or counts back from the newest session. */
  request: {
    weight: 18,
    fields: {
      operation: fc.constantFrom(...Object.keys(OPERATIONS)),
      by: fc.constantFrom("alice", 0, 1, 2, 3, 6, "bob"),
      via: server,
      heldFor: fc.nat(5),
      bucket: mostly("own", "own", "own", "other"),
      folder: mostly(ROLE_PREFIX, "out/"),
      asksForPrefix: mostly(false, true),
      signsAsCurl: mostly(false, true),
    },
    async run(world, { by, bucket, heldFor, ...fields }) {
      const needsKey = ["AssumeRole", "PutBucketPolicy"].includes(fields.operation) && by > 0;
      const session = typeof by === "number" ? sessionAt(world, by) : undefined;
      const caller = session && !needsKey ? session : { user: session?.user ?? by };
      if (fields.operation === "CreateSession" && caller.ancestors?.length === MAX_ANCESTORS) return;
      const own = caller.bucketName ?? "one";
      const bucketName = bucket === "own" || fields.operation === "AssumeRole" ? own : otherThan(own, BUCKETS);
      const policy = { user: otherThan(caller.user, USERS), mode: "ReadWrite", until: Date.now() + DAY * 1000 };
      // CreateSession waits for a body only if the signature covers it.
      if (fields.operation === "CreateSession" && heldFor > 0) fields.signsAsCurl = true;
      await world.begin({ ...fields, caller, bucketName, policy, stepsLeft: heldFor });
    },
  },
  /** Without this, rights would only dwindle, and most requests would be refused before they could be held. */
  giveRightsBack: {
    weight: 4,
    fields: {},
    async run(world) {
      for (const [user, { isKeyActive, isDenied }] of Object.entries(world.state.users)) {
        if (!isKeyActive) await runStep(world, { step: "toggleKey", user });
        if (isDenied) await runStep(world, { step: "toggleDeny", user });
      }
      await open(world);
    },
  },
  wait: {
    weight: 7,
    fields: { seconds: mostly(6, 1, 3, 61, 301) },
    run: (_world, { seconds }) => advance(seconds * 1000),
  },
  restart: {
    fields: { server },
    async run(world, { server }) {
      const cutOff = world.held.filter(({ via, judge }) => via === server || judge === server);
      for (const request of cutOff) await world.end(request, { breaksOff: true });
      await world.deployment.restart(server);
      world.knownState[server] = 0;
    },
  },
  passingError: {
    weight: 2,
    fields: { path },
    run: (world, { path }) => Object.assign(world.deployment.paths[path], { failsOnce: true }),
  },
  /** The delay is real, so the next steps may overtake the read. */
  slowRead: {
    fields: { path, delay: fc.constant(40) },
    run: (world, { path, delay }) => Object.assign(world.deployment.paths[path], { delay }),
  },
  beginOutage: {
    fields: { path: mostly("link", "database") },
    async run(world, { path }) {
      await world.deployment.settle();
      world.deployment.paths[path].isDown = true;
      world.outages.push({ path, from: Date.now(), until: Number.POSITIVE_INFINITY });
    },
  },
  endOutages: {
    weight: 3,
    fields: {},
    run(world) {
      for (const outage of world.outages) outage.until = Math.min(outage.until, Date.now());
      for (const path of Object.values(world.deployment.paths)) path.isDown = false;
    },
  },
  /**
   * The database loses a change and a stranger's revocation, after both servers have read them. Another change follows
   * at once, and may bring the counter up again. The servers must notice at their next read, and end all older sessions.
   */
  goBack: {
    weight: 2,
    fields: { lost: anyOf(CHANGES), next: anyOf(CHANGES) },
    async run(world, { lost, next }) {
      const { deployment } = world;
      EVENTS.endOutages.run(world);
      const readFeed = await feedReader(world);
      const [kept, restore] = [world.state, await deployment.snapshot()];
      await runStep(world, lost);
      await deployment.admin.post("/v1/s3/revocations", { session: `ASIA${String(world.latest).padStart(16, "0")}` });
      await readFeed();

      await restore();
      world.change((state) => Object.assign(state, structuredClone(kept)));
      await runStep(world, next);
      await readFeed();
      world.change(({ revoked }) => revoked.push(...idsOf(world, () => true)));
      advance(FEED_AGE + 1000);
    },
  },
};

const STEPS = { ...EVENTS, ...CHANGES };

const { request: anyRequest, wait, goBack } = EVENTS;

/** One change under several held requests, and then a wait. Steps that are chosen one by one seldom line up so. */
const scene = fc
  .tuple(
    fc.array(anyOf({ request: anyRequest }), { minLength: 1, maxLength: 4 }),
    anyOf({ ...CHANGES, goBack }),
    anyOf({ wait }),
  )
  .map(([requests, ...rest]) => [
    ...requests.map((one, at) => ({ ...one, heldFor: requests.length - at + 1 })),
    ...rest,
  ]);

export const anySteps = fc
  .array(fc.oneof({ arbitrary: anyOf(STEPS).map((step) => [step]), weight: 4 }, { arbitrary: scene, weight: 1 }), {
    maxLength: 30,
    size: "max",
  })
  .map((groups) => groups.flat());

function anyOf(steps) {
  const choices = Object.entries(steps).map(([name, { fields, weight = 1 }]) => ({
    weight,
    arbitrary: fc.record({ step: fc.constant(name), ...fields }, { noNullPrototype: true }),
  }));
  return fc.oneof(...choices);
}

export const request = (operation, by, fields) => ({
  step: "request",
  ...{ operation, by, via: "issuer", heldFor: 0, bucket: "own", folder: ROLE_PREFIX, ...fields },
});

/** Alice owns "one", and Bob may write to it, by its policy and by the role. Bob owns "two". */
async function open(world) {
  const { one, two } = world.state.buckets;
  const steps = [
    one
      ? { step: "setOwner", bucket: "one", owner: "alice" }
      : { step: "createBucket", bucket: "one", owner: "alice", place: "a" },
    ...(one || two ? [] : [{ step: "createBucket", bucket: "two", owner: "bob", place: "c" }]),
    { step: "setPolicy", bucket: "one", user: "bob", mode: "ReadWrite", seconds: DAY },
    { step: "setRole", mode: "ReadWrite", trusts: "bob" },
  ];
  for (const step of steps) await runStep(world, step);
  await openSessions(world);
}

/** Counted back from the newest: Alice's automatic one, Bob's of the role, Alice's prefixed one, Bob's automatic one. */
async function openSessions(world) {
  const calls = [
    request("CreateSession", "bob"),
    request("CreateSession", "alice", { asksForPrefix: true }),
    request("AssumeRole", "bob"),
    request("CreateSession", "alice"),
  ];
  for (const call of calls) {
    await runStep(world, call);
    await world.end(world.held.at(-1));
  }
}

/** Runs the opening and then the steps. Bodies that are still held back after the last one end then. */
export async function play(world, steps) {
  await world.start();
  await open(world);
  for (const step of steps) {
    await runStep(world, step);
    for (const request of world.held.filter((held) => held.stepsLeft-- <= 0)) await world.end(request);
  }
  for (const request of [...world.held]) await world.end(request);
}

async function runStep(world, { step, ...fields }) {
  if (step in CHANGES && world.deployment.paths.database.isDown) return;
  await STEPS[step].run(world, fields);
}

function sessionAt({ sessions }, choice) {
  return sessions.at(-1 - (choice % sessions.length));
}

function idsOf({ sessions }, isHit) {
  return sessions.filter(isHit).map(({ id }) => id);
}

/** Gives a function that lets both servers' copies of the feed grow old, and then has a bystander's session use them. */
async function feedReader({ deployment, keys }) {
  await deployment.admin.call("POST", "/v1/s3/buckets", { name: "bystander", owner: "admin" });
  const session = await openSession({ server: deployment.issuer, name: "bystander" }, keys.admin);
  return async () => {
    advance(FEED_AGE + 1000);
    for (const server of [deployment.issuer, deployment.validator]) {
      await sendSigned(server, session, { method: "HEAD", target: "/bystander" });
    }
    await deployment.settle();
  };
}
