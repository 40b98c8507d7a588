import { askForSession, openSession } from "../../test/support/provision.js";
import { list } from "../../test/support/revocation.js";

const KEYS = "/v1/s3/access-keys";

/**
 * The second key of a bucket's owner, which is made, deactivated and deleted in turn. A state has the latest `key` and
 * its `status`. The key's session must end in the same commit as the key does.
 */
export function keySlot(bucket) {
  const { owner } = bucket;
  const sessions = new WeakMap();

  function plan({ key, status }, random) {
    if (status === "absent") return creation(random);
    const path = `${KEYS}/${key.accessKeyId}`;
    if (status === "active" && !random.oneIn(3)) {
      const send = ({ admin }) => admin.patch(path, { status: "inactive" });
      return { kind: "deactivate key", after: { key, status: "inactive" }, send };
    }
    return { kind: "delete key", after: { key, status: "absent" }, send: ({ admin }) => admin.delete(path) };
  }

  /** The pair is chosen here, so that a key can be tried although its answer was cut off. */
  function creation(random) {
    const accessKeyId = `AKIA${random.bytes(8).toString("hex").toUpperCase()}`;
    const key = { accessKeyId, secretAccessKey: random.bytes(20).toString("hex") };
    const order = { user: { name: owner.name }, access_key_id: accessKeyId, secret_access_key: key.secretAccessKey };
    return {
      kind: "create key",
      after: { key, status: "active" },
      send: ({ admin }) => admin.post(KEYS, order),
      andThen: async ({ server }) => {
        sessions.set(key, await openSession({ ...bucket, server }, key));
      },
    };
  }

  function expected({ key, status }) {
    const isActive = status === "active";
    return {
      listed: status === "absent" ? [] : [`${key.accessKeyId} ${status}`],
      opensSessions: isActive,
      hasLiveSession: isActive && sessions.has(key),
    };
  }

  async function observe({ server, admin }, states) {
    const { entries } = await admin.get(`${KEYS}?user=${owner.name}`);
    const others = entries.filter((entry) => entry.access_key_id !== owner.key.accessKeyId);
    const { key } = states.at(-1);
    const session = sessions.get(key);
    return {
      listed: others.map((entry) => `${entry.access_key_id} ${entry.status}`),
      opensSessions: key !== undefined && isGranted(await askForSession({ ...bucket, server }, key)),
      hasLiveSession: session !== undefined && isGranted(await list(server, bucket, session)),
    };
  }

  return { name: `The second key of ${owner.name}`, initial: { status: "absent" }, plan, expected, observe };
}

function isGranted({ status, text }) {
  if (status !== 200 && status !== 403) throw new Error(`A key or its session got ${status}: ${text}`);
  return status === 200;
}
