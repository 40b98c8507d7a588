import { beforeEach, expect, test } from "vitest";
import { sql } from "../../../../src/db/sql.ts";
import { NOW, ringOf } from "../../../support/values.js";
import { ALL, alice, changes, database, dbWith, keys, race, refused } from "./helpers.js";

export function kmsKeyCases() {
  const bytesOf = async (keyring, id) => Buffer.from((await keyring.open(id)).bytes.reveal());
  let kmsKeys;
  let payroll;

  beforeEach(async () => {
    ({ kmsKeys } = dbWith(ringOf("m1")));
    payroll = await kmsKeys.create({ id: "payroll", description: "Exports" });
  });

  test("a key is read and listed without its bytes, and gets a UUID if it has no id", async () => {
    const shown = { id: "payroll", account: "000000000000", description: "Exports", status: "enabled", createdAt: NOW };
    expect(await kmsKeys.get("payroll")).toEqual(shown);
    const other = await kmsKeys.create({ account: "111111111111" });
    expect(other.id).toMatch(/^[0-9a-f-]{36}$/);
    expect(await kmsKeys.list(ALL)).toEqual([other, shown]);
    expect(await kmsKeys.list({ after: other.id, limit: 1 })).toEqual([shown]);
    expect(await bytesOf(kmsKeys, other.id)).not.toEqual(await bytesOf(kmsKeys, "payroll"));
    await refused(kmsKeys.get("Payroll"), "NoSuchKmsKey");
    await refused(kmsKeys.open("Payroll"), "KMS.NotFoundException");
  });

  test("an id is given once, and has one form", async () => {
    expect(await race(2, () => kmsKeys.create({ id: "contested" }))).toEqual(["KmsKeyAlreadyExists", "ok"]);
    for (const id of ["", "alias/a", "a\n", "a".repeat(65)]) await refused(kmsKeys.create({ id }), "InvalidArgument");
  });

  test("disabling and enabling enter the change feed, and keep the bytes", async () => {
    const [bytes, revision] = [await bytesOf(kmsKeys, "payroll"), await changes.revision()];
    await kmsKeys.setStatus(payroll, "disabled");
    await refused(kmsKeys.open("payroll"), "KMS.DisabledException");
    await kmsKeys.setStatus(payroll, "enabled");
    expect(await bytesOf(kmsKeys, "payroll")).toEqual(bytes);
    await kmsKeys.setStatus(payroll, "enabled");
    expect(await changes.since(revision)).toMatchObject([{ subject: "kms-key:payroll", revision: revision + 2 }]);
  });

  test("a key is encrypted at rest, and does not open in another row or account", async () => {
    const [{ secret_box }] = await database.query(sql`SELECT secret_box FROM kms_keys`);
    expect(Buffer.from(secret_box, "base64url").includes(await bytesOf(kmsKeys, "payroll"))).toBe(false);
    await kmsKeys.create({ id: "other" });
    await database.batch([
      sql`UPDATE kms_keys SET secret_box = ${secret_box} WHERE id = 'other'`,
      sql`UPDATE kms_keys SET account = '111111111111' WHERE id = 'payroll'`,
    ]);
    for (const id of ["other", "payroll"]) await refused(kmsKeys.open(id), "ServiceUnavailable");
  });

  test("a named key alone keeps its master key in use, and a ring without that stops the start", async () => {
    const { wrapped } = dbWith(ringOf("m2"));
    expect(await wrapped.masterKeyIds()).toEqual(["m1"]);
    await expect(wrapped.checkMasterKeys()).rejects.toThrow('lacks the key "m1"');
    await refused(wrapped.reencrypt(10), "ServiceUnavailable", "payroll");
  });

  test("a rotation moves named keys, disabled ones too, within the same limit as access keys", async () => {
    const bytes = await bytesOf(kmsKeys, "payroll");
    await keys.create(alice, {});
    await kmsKeys.setStatus(await kmsKeys.create(), "disabled");
    const { wrapped } = dbWith(ringOf("m2", "m1"));
    expect(await wrapped.reencrypt(2)).toEqual({ reencrypted: 2, remaining: 1 });
    expect(await wrapped.reencrypt(2)).toEqual({ reencrypted: 1, remaining: 0 });
    expect(await wrapped.masterKeyIds()).toEqual(["m2"]);
    expect(await bytesOf(dbWith(ringOf("m2")).kmsKeys, "payroll")).toEqual(bytes);
  });
}
