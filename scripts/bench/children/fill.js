// Usage: fill.js DATA_DIR KEYS OBJECTS SAMPLE. Fills a data folder through the product's own code, and prints a sample
// of the access keys, spread evenly.

import { SLOTS } from "../../../dist/db/keys.js";
import { policyToStore } from "../../../dist/db/policies.js";
import { Sqlite } from "../../../dist/db/sqlite-driver.js";
import { closable } from "../../../dist/node/closable.js";
import { BUCKET, openServices } from "../local.js";
import { contentOf, FILLER_BYTES, objectKey, times } from "../objects.js";

const PUTS_AT_ONCE = 100;

const [folder, ...counts] = process.argv.slice(2);
const [keyCount, objectCount, sampleSize] = counts.map(Number);

/** Joins all transactions on each connection into one, in this process alone, since a million fsyncs take too long. */
async function inBulk(work) {
  const { exec } = Sqlite.prototype;
  const connections = new Set();
  Sqlite.prototype.exec = function (script) {
    if (!/\b(BEGIN|COMMIT)\b/.test(script)) return exec.call(this, script);
    if (!connections.has(this)) exec.call(this, "PRAGMA cache_size = -1000000; BEGIN IMMEDIATE");
    connections.add(this);
    return undefined;
  };
  const result = await work();
  Sqlite.prototype.exec = exec;
  for (const connection of connections) connection.exec("COMMIT; PRAGMA wal_checkpoint(TRUNCATE)");
  return result;
}

/** Its policy lets in every user of the account. */
async function createBucket({ users, buckets, roles }) {
  const bucket = await buckets.create(BUCKET, await users.create({ name: "owner" }));
  const statement = {
    Effect: "Allow",
    Principal: "*",
    Action: "s3express:CreateSession",
    Resource: `arn:aws:s3express:*:${bucket.account}:bucket/${BUCKET}`,
    Condition: { StringEquals: { "aws:PrincipalAccount": bucket.account } },
  };
  await buckets.setPolicy(
    bucket,
    await policyToStore({ Version: "2012-10-17", Statement: [statement] }, "bucket", { users, roles }),
  );
  return bucket;
}

async function fillKeys({ users, keys }) {
  const stride = Math.floor(keyCount / sampleSize);
  const sample = [];
  let user;
  for (let number = 0; number < keyCount; number++) {
    if (number % SLOTS.length === 0) user = await users.create({ name: `user-${number}` });
    const { id, secret } = await keys.createInSlot(user, SLOTS[number % SLOTS.length], {});
    if (number % stride === 0) sample.push({ accessKeyId: id, secretAccessKey: secret.reveal() });
    if (number % PUTS_AT_ONCE === 0) await new Promise(setImmediate);
  }
  return sample.slice(0, sampleSize);
}

async function fillObjects(store, { location }) {
  function put(key) {
    const body = { size: FILLER_BYTES, chunks: [contentOf(key, FILLER_BYTES)], checksum: () => undefined };
    return store.put(location, key, body, { headers: {} });
  }
  for (let done = 0; done < objectCount; done += PUTS_AT_ONCE) {
    await Promise.all(times(Math.min(PUTS_AT_ONCE, objectCount - done), (index) => put(objectKey(done + index))));
    await new Promise(setImmediate);
  }
}

const { services, close } = await closable(async (onClose) => ({ services: await openServices(folder, onClose) }));
const bucket = await createBucket(services.db);
const sample = await inBulk(() => fillKeys(services.db));
await inBulk(() => fillObjects(services.store, bucket));
await close();
console.log(JSON.stringify(sample));
