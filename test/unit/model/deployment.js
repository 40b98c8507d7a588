// An issuer and a validator in this process, in front of an upstream, with faults in their database and their link.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { migrate } from "../../../src/db/migrations.ts";
import { sql } from "../../../src/db/sql.ts";
import { SqliteDatabase } from "../../../src/db/sqlite.ts";
import { createHttpServer, listen } from "../../../src/node/http-server.ts";
import { openUpstreamStore } from "../../../src/node/upstream.ts";
import { createApp } from "../../../src/server/router.ts";
import { createServices, createValidatorServices } from "../../../src/server/services.ts";
import { upstreamConfig } from "../../../src/settings/upstream.ts";
import { parseValidatorSettings } from "../../../src/settings/validator.ts";
import { newRingEntry } from "../../../src/settings/values.ts";
import { parseSettings } from "../../../src/settings/variables.ts";
import { adminClient } from "../../support/admin.js";
import { createDeployment } from "../../support/deployment.js";
import { createBucket } from "../../support/provision.js";

const ADMIN_TOKEN = "t".repeat(32);
const QUIET_TURNS = 10;
const LONGEST_RETRY_PAUSE_MS = 1500;
const platform = { now: () => Date.now(), log: () => {} };

let hasJustFailed = false;

/** Starts the fake clock, and gives a bucket of another bucketpass that serves as the upstream. */
export async function startUpstream() {
  const upstream = await createBucket(await (await createDeployment()).start(), { name: "upstream" });
  // A pause that begins in the same turn as an injected failure is that before a retry. Other timers stay real.
  const { setTimeout } = globalThis;
  globalThis.setTimeout = Object.assign((run, delay, ...rest) => {
    return setTimeout(run, hasJustFailed && delay <= LONGEST_RETRY_PAUSE_MS ? 0 : delay, ...rest);
  }, setTimeout);
  onTestFinished(() => Object.assign(globalThis, { setTimeout }));
  return upstream;
}

/** The way to the database or to the issuer. `failsOnce` and `delay` apply to the next read of the feed. */
class Path {
  isDown = false;
  failsOnce = false;
  delay = 0;
  pending = 0;

  async pass(readsFeed, call) {
    if (this.isDown || (readsFeed && this.failsOnce)) {
      this.failsOnce = false;
      hasJustFailed = true;
      setImmediate(() => {
        hasJustFailed = false;
      });
      return call({ fails: true });
    }
    if (!readsFeed) return call({ fails: false });
    const { delay } = this;
    this.delay = 0;
    this.pending++;
    try {
      // The answer is found first and delivered late, so that it can be out of date when it comes.
      const answer = await call({ fails: false });
      if (delay > 0) await sleep(delay);
      return answer;
    } finally {
      this.pending--;
    }
  }
}

export class Deployment {
  paths = { database: new Path(), link: new Path() };
  /** The keys of the uploads that a server has authorized and handed to its store. */
  uploadsBegun = new Set();
  /** Called as the validator begins a read of the feed. What it gives is called if that read succeeds. */
  onValidatorRead = () => () => {};
  #folder = mkdtempSync(join(tmpdir(), "bucketpass-model-"));
  #sqlite = new SqliteDatabase(join(this.#folder, "directory.db"));
  #snapshots = 0;
  #variables;

  constructor(upstream, variables) {
    this.#variables = {
      BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
      BUCKETPASS_UPSTREAM_ENDPOINT: upstream.server.url,
      BUCKETPASS_UPSTREAM_BUCKET: upstream.name,
      BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: upstream.owner.key.accessKeyId,
      BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: upstream.owner.key.secretAccessKey,
      ...variables,
    };
    const secrets = { BUCKETPASS_ADMIN_TOKEN: ADMIN_TOKEN, BUCKETPASS_MASTER_KEYS: newRingEntry("m1") };
    this.issuerSettings = parseSettings({ ...this.#variables, ...secrets });
  }

  get admin() {
    return adminClient(this.issuer);
  }

  async start() {
    await migrate(this.#sqlite);
    await this.restart("issuer");
    await this.restart("validator");
  }

  /** Starts "issuer" or "validator" with nothing in memory. */
  async restart(name) {
    await this.settle();
    await this[name]?.stop();
    const store = this.#openStore();
    const http = createHttpServer(name === "issuer" ? this.#issuerApp(store) : this.#validatorApp(store), platform.log);
    const server = { url: await listen(http, "127.0.0.1", 0), adminToken: ADMIN_TOKEN };
    server.stop = async () => {
      http.close();
      http.closeAllConnections();
      await store.close();
    };
    this[name] = server;
  }

  /** Gives a function that puts the database back to how it is now, under the running issuer. */
  async snapshot() {
    const path = join(this.#folder, `snapshot-${++this.#snapshots}.db`);
    await this.#sqlite.query(sql`VACUUM INTO ${path}`);
    return async () => {
      await this.settle();
      this.#sqlite.close();
      this.#sqlite = new SqliteDatabase(path);
    };
  }

  /** Waits until no read of the feed is under way, and the servers have had time to act on what has reached them. */
  async settle() {
    for (let quiet = 0; quiet < QUIET_TURNS; quiet++) {
      if (Object.values(this.paths).every((path) => path.pending === 0)) await nextTurn();
      else quiet = await sleep(1, 0);
    }
  }

  async close() {
    await this.settle();
    await this.validator?.stop();
    await this.issuer?.stop();
    this.#sqlite.close();
    rmSync(this.#folder, { recursive: true });
  }

  #issuerApp(store) {
    const path = this.paths.database;
    const broken = sql`SELECT * FROM out_of_reach`;
    const database = {
      query: (statement) =>
        path.pass(/FROM changes/.test(statement.text), ({ fails }) => this.#sqlite.query(fails ? broken : statement)),
      batch: (statements) => path.pass(false, ({ fails }) => this.#sqlite.batch(fails ? [broken] : statements)),
    };
    return createApp(createServices(this.issuerSettings, { ...platform, store, database }));
  }

  #validatorApp(store) {
    const settings = parseValidatorSettings({ ...this.#variables, BUCKETPASS_ISSUER_URL: this.issuer.url });
    const link = async ({ pathname }, init) => {
      const readsFeed = pathname.endsWith("/changes");
      const onSuccess = readsFeed && this.onValidatorRead();
      return this.paths.link.pass(readsFeed, async ({ fails }) => {
        if (fails) throw new Error("the network is down");
        // The issuer has another port after each restart.
        const response = await fetch(new URL(pathname, this.issuer.url), init);
        if (!readsFeed) return response;
        const text = await response.text();
        if (response.ok && !this.paths.database.isDown && text.includes('"changes"')) onSuccess();
        return new Response(text, response);
      });
    };
    return createApp(createValidatorServices(settings, { ...platform, store, fetch: link }));
  }

  #openStore() {
    const store = openUpstreamStore(upstreamConfig(this.issuerSettings), platform);
    const noting =
      (method, keyOf) =>
      (location, target, ...rest) => {
        this.uploadsBegun.add(keyOf(target));
        return store[method](location, target, ...rest);
      };
    return { ...store, put: noting("put", (key) => key), putPart: noting("putPart", (upload) => upload.key) };
  }
}
