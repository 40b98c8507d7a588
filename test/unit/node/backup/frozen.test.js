import { hash } from "node:crypto";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { MIGRATIONS } from "../../../../src/db/migrations.ts";
import { createApp } from "../../../../src/library/node-app.ts";
import { inspect } from "../../../../src/storage/disk/inspect.ts";
import { digestsUnder, serveFolder } from "../../../fixtures/folders.js";
import { adminClient } from "../../../support/admin.js";
import { xmlText } from "../../../support/http.js";
import { clockOf, expectAnswers, FIXTURES, FROZEN, manifestOf, newPath, serve, thaw } from "./helpers.js";

function versionsOf(dataDir) {
  const read = (file, query) => inspect(join(dataDir, file), (sqlite) => Object.values(sqlite.all(query)[0])[0]);
  return {
    directory: read("directory.db", "SELECT max(version) FROM migrations"),
    index: read("objects/index.sqlite", "PRAGMA attached.user_version"),
  };
}

test("today's formats have a frozen folder; if this fails, run test/fixtures/freeze.js", async () => {
  const dataDir = newPath();
  await serve(dataDir);
  expect(FROZEN.map((name) => manifestOf(name).versions)).toContainEqual(versionsOf(dataDir));
});

describe.each(FROZEN)("the frozen folder %s", (name) => {
  const manifest = manifestOf(name);
  const { bucket, credentials, upload } = manifest;

  test("has every file that it was frozen with, unchanged", () => {
    expect(digestsUnder(join(FIXTURES, name, "data"))).toEqual(manifest.files);
  });

  test("is migrated, answers as it did, and takes new work", async () => {
    const dataDir = thaw(name);
    expect(versionsOf(dataDir)).toEqual(manifest.versions);
    let time = clockOf(manifest)();
    const server = await serve(dataDir, { now: () => time });
    expect(versionsOf(dataDir).directory).toBe(MIGRATIONS.length);
    await expectAnswers(server, manifest, manifest.probes);

    const admin = adminClient(server);
    const inSession = (request) => server.signed(credentials.readWrite, request);
    expect(await admin.post("/v1/s3/master-keys/reencrypt", {})).toMatchObject({ remaining: 0 });
    expect(await admin.get("/v1/s3/master-keys")).toEqual({ current: "m2", in_use: ["m2"] });
    await admin.post("/v1/s3/roles", { name: "new", bucket, mode: "ReadOnly", trust: { users: ["bob"] } });
    const sameId = { access_key_id: credentials.deleted.accessKeyId, secret_access_key: "s".repeat(40) };
    expect((await admin.call("POST", "/v1/s3/access-keys", { user: { name: "carol" }, ...sameId })).status).toBe(409);

    await inSession({ method: "POST", target: upload.target, body: upload.completion });
    expect(hash("sha256", (await inSession({ target: `/${bucket}/unfinished` })).body)).toBe(upload.sha256);
    const target = `/${bucket}/appended`;
    const { body } = await inSession({ target });
    await inSession({ method: "PUT", target, headers: { "x-amz-write-offset-bytes": `${body.length}` }, body: "more" });
    expect((await inSession({ target })).body.equals(Buffer.concat([body, Buffer.from("more")]))).toBe(true);

    await admin.post("/v1/s3/revocations", { user: "bob" });
    expect(await server.signed(credentials.reviewed, { target })).toMatchObject({ code: "AccessDenied" });
    time += 300_000;
    expect(await inSession({ target })).toMatchObject({ code: "ExpiredToken" });
  });
});

test("tokens of the release aba8c07 outlive the migration and a restart, and can still be derived from and revoked", async () => {
  const manifest = manifestOf("release-aba8c07");
  expect(manifest.commit).toBe("aba8c07");
  const { bucket, credentials } = manifest;
  const [dataDir, now] = [thaw("release-aba8c07"), clockOf(manifest)];
  await (await serveFolder(createApp, dataDir, { now })).close();
  const server = await serve(dataDir, { now });

  const derivation = { target: `/${bucket}?session` };
  const { text } = await server.signed(credentials.derived, derivation, { tokenHeader: "x-amz-security-token" });
  const [accessKeyId, secretAccessKey, sessionToken] = ["AccessKeyId", "SecretAccessKey", "SessionToken"].map((name) =>
    xmlText(text, name),
  );
  const tokens = { ...credentials, derivedToday: { accessKeyId, secretAccessKey, sessionToken } };
  const plain = ["readWrite", "derived", "derivedToday"];
  const ofRole = ["ofRole", "derivedFromRole"];
  async function thoseThatRead() {
    const names = [...plain, ...ofRole, "afterCutOff", "revoked", "derivedFromRevoked", "beforeCutOff"];
    const answers = await Promise.all(names.map((name) => server.signed(tokens[name], { target: `/${bucket}/empty` })));
    return names.filter((_name, at) => answers[at].status === 200);
  }

  expect(await thoseThatRead()).toEqual([...plain, ...ofRole, "afterCutOff"]);
  await adminClient(server).post("/v1/s3/revocations", { session: credentials.readWrite.accessKeyId });
  expect(await thoseThatRead()).toEqual([...ofRole, "afterCutOff"]);
  await adminClient(server).post("/v1/s3/revocations", { role: "reader" });
  expect(await thoseThatRead()).toEqual(["afterCutOff"]);
});
