// Starts what build-image.js has built: by itself, with TLS, and as the Compose example does. Usage: run-image.js FOLDER
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { runSql, startPostgres } from "../../test/support/postgres.js";
import { createUser, freePort, makeCertificate, parseEnv, run, startServer } from "./support.js";

const [folder] = process.argv.slice(2);
const image = JSON.parse(readFileSync(join(folder, "image.json"), "utf8"));
// Without a network of its own, the image's port may be taken, and its address would be open to other machines.
const address = process.env.LOOPBACK_ONLY ? {} : { BUCKETPASS_HOST: "127.0.0.1", BUCKETPASS_PORT: await freePort() };
const port = address.BUCKETPASS_PORT ?? image.port;

function inContainer(settings) {
  const env = { PATH: process.env.PATH, ...image.env, ...address, BUCKETPASS_AUDIT_DATA_REQUESTS: "true", ...settings };
  return { ...image.user, cwd: image.cwd, env };
}

/** The health check must fail until the server runs, and pass while it does. */
async function withContainer(name, settings, use) {
  console.log(`--- ${name}`);
  const checkHealth = () => run(image.healthCheck, inContainer(settings));
  await assert.rejects(checkHealth, { code: 1 });
  const server = await startServer([...image.entrypoint, ...image.command], inContainer(settings));
  await checkHealth();
  const bucketpass = (...words) => run([...image.entrypoint, ...words], inContainer(settings));
  await use?.({ server, bucketpass, checkHealth });
  await server.stop();
}

async function mainJob(server, variables, ...bucket) {
  for (const client of ["aws-cli.sh", "python-sdk.py", "js-sdk.js"]) {
    const start = server.said.stdout.length;
    const { stdout } = await run([`scripts/clients/${client}`, ...bucket], { env: { ...process.env, ...variables } });
    const lines = () => server.said.stdout.slice(start).split("\n");
    const isBySession = (line) => line.includes('"operation":"GetObject"') && line.includes('"key_id":"ASIA');
    await server.until(`the log to show that ${client} used a session`, () => lines().some(isBySession));
    process.stdout.write(stdout);
  }
}

/** The services as Compose sees them. It must refuse the file if any one secret is missing. */
async function loadCompose(secrets) {
  const hasPlugin = await run(["docker", "compose", "version"]).catch(() => false);
  const compose = hasPlugin ? ["docker", "compose"] : ["docker-compose"];
  function load(entries) {
    writeFileSync("docs/examples/compose/.env", entries.map((entry) => `${entry.join("=")}\n`).join(""));
    return run([...compose, "config"], { cwd: "docs/examples/compose", env: { PATH: process.env.PATH } });
  }
  const entries = Object.entries(secrets);
  for (const [missing] of entries) {
    await assert.rejects(load(entries.filter(([name]) => name !== missing)), { stderr: /see docs\/docker\.md/ });
  }
  return parse((await load(entries)).stdout).services;
}

async function checkCompose(postgres) {
  const { stdout } = await run([...image.entrypoint, "secret", "generate"], inContainer());
  const services = await loadCompose({ ...parseEnv(stdout), POSTGRES_PASSWORD: randomBytes(24).toString("hex") });
  const { build, environment, volumes } = services.bucketpass;
  assert.equal(build.context, process.cwd());
  assert.equal(join(image.root, volumes[0].target ?? volumes[0].split(":")[1]), image.volume);

  // What PostgreSQL's image does with its variables.
  const { POSTGRES_USER, POSTGRES_PASSWORD, POSTGRES_DB } = services.postgres.environment;
  const scratchDatabase = await postgres.createDatabase();
  await runSql(scratchDatabase, `CREATE DATABASE ${POSTGRES_DB}`);
  await runSql(scratchDatabase, `ALTER ROLE ${POSTGRES_USER} PASSWORD '${POSTGRES_PASSWORD}'`);
  const url = new URL(environment.BUCKETPASS_DATABASE_URL);
  assert.equal(url.host, "postgres");
  url.host = `127.0.0.1:${postgres.port}`;

  for (const name of readdirSync(image.volume)) rmSync(join(image.volume, name), { recursive: true });
  const settings = { ...environment, BUCKETPASS_DATABASE_URL: url.href };
  await withContainer("Compose", settings, async ({ server, bucketpass, checkHealth }) => {
    const bucket = "photos--local-az1--x-s3";
    const alice = await createUser(bucketpass, "alice");
    await bucketpass("bucket", "create", bucket, "--owner", "alice");
    await mainJob(server, { ...alice, AWS_ENDPOINT_URL: `http://127.0.0.1:${port}` }, bucket);
    await postgres.halt();
    await assert.rejects(checkHealth, { code: 1 });
  });
}

await withContainer("The image alone", {}, async ({ server, bucketpass }) => {
  await mainJob(server, parseEnv(readFileSync(join(image.volume, "demo.env"), "utf8")));
  assert.match((await bucketpass("user", "list")).stdout, /demo/);
});

const { certificate, key } = await makeCertificate(folder, "DNS:s3.example.com");
chmodSync(key, 0o644);
await withContainer("TLS and BUCKETPASS_HOSTS", {
  BUCKETPASS_TLS_CERT_FILE: certificate,
  BUCKETPASS_TLS_KEY_FILE: key,
  BUCKETPASS_HOSTS: "s3.example.com",
  BUCKETPASS_PORT: await freePort(),
});

const postgres = await startPostgres();
await checkCompose(postgres).finally(postgres.stop);
