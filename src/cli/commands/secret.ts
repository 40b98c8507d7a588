import { Argument, type Command, InvalidArgumentError } from "commander";
import type { MasterKeysAnswer, ReencryptAnswer } from "../../admin/native/encryption-keys.ts";
import { randomBytes } from "../../base/crypto.ts";
import { RING_KEY_ID } from "../../base/key-ring.ts";
import { apiPath } from "../client.ts";
import { adminClientOf, examples, printHint, show } from "../command.ts";
import { details, printToStderr, UsageError } from "../output.ts";

const VARIABLES = {
  "admin-token": "BUCKETPASS_ADMIN_TOKEN",
  "sealing-key": "BUCKETPASS_SEALING_KEYS",
  "master-key": "BUCKETPASS_MASTER_KEYS",
};
type Kind = keyof typeof VARIABLES;

export function addSecretCommands(program: Command): void {
  const secret = program.command("secret").description("make the server's secrets, and rotate its master key");

  secret
    .command("generate")
    .description("print a new secret, or all three as an env file; needs no server")
    .addArgument(new Argument("[kind]", "the one secret to print").choices(Object.keys(VARIABLES)))
    .option("--id <id>", "a key's id (default: a random one)", parseId)
    .addHelpText(
      "after",
      examples(
        "(umask 077; bucketpass secret generate > secrets.env)",
        "bucketpass secret generate sealing-key --id k2",
      ),
    )
    .action(generate);

  secret
    .command("status")
    .description("show which master keys the stored data depends on")
    .addHelpText("after", examples("bucketpass secret status"))
    .action(status);

  secret
    .command("reencrypt")
    .description("re-encrypt all stored keys with the first master key; if it is interrupted, run it again")
    .addHelpText("after", examples("bucketpass secret reencrypt"))
    .action(reencrypt);
}

async function generate(kind: Kind | undefined, { id }: { id?: string }, command: Command): Promise<void> {
  if (kind === "admin-token" && id !== undefined) throw new UsageError("An admin token has no --id.");
  // Imported lazily, because these modules load the schema of the server's settings.
  const { newRingEntry } = await import("../../settings/values.ts");
  const { newAdminToken } = await import("../../node/secrets.ts");
  // The default id is random. With a fixed one, a new key could get the same id as the key that it replaces.
  const newId = (letter: string) => id ?? letter + randomBytes(2).toString("hex");
  const values: Record<Kind, string> = {
    "admin-token": newAdminToken(),
    "sealing-key": newRingEntry(newId("k")),
    "master-key": newRingEntry(newId("m")),
  };

  const kinds = kind ? [kind] : (Object.keys(VARIABLES) as Kind[]);
  const assignments = kinds.map((each) => [VARIABLES[each], values[each]]);
  const lines = kind ? [values[kind]] : assignments.map((assignment) => assignment.join("="));
  show(command, Object.fromEntries(assignments), lines);
}

async function status(_options: unknown, command: Command): Promise<void> {
  const admin = await adminClientOf(command);
  const keys = await admin.call<MasterKeysAnswer>("GET", apiPath(["master-keys"]));
  show(command, keys, details(keys, { "Current master key": () => keys.current, "In use": () => keys.in_use }));
  if (keys.in_use.some((id) => id !== keys.current)) {
    printHint(command, "Run `bucketpass secret reencrypt` before you remove an older master key.");
  }
}

async function reencrypt(_options: unknown, command: Command): Promise<void> {
  const admin = await adminClientOf(command);
  let reencrypted = 0;
  let remaining = Number.POSITIVE_INFINITY;
  while (remaining > 0) {
    const batch = await admin.call<ReencryptAnswer>("POST", apiPath(["master-keys", "reencrypt"]), {});
    // Servers with different current master keys would undo each other's work forever.
    if (batch.remaining >= remaining) {
      throw new Error(
        `Re-encryption is making no progress: ${batch.remaining} remain. ` +
          "Check that every server has the same first master key, and run this again.",
      );
    }
    reencrypted += batch.reencrypted;
    remaining = batch.remaining;
    if (remaining > 0) printToStderr(`Re-encrypted ${reencrypted}; ${remaining} remain.`);
  }
  show(command, { reencrypted, remaining }, [`Re-encrypted ${reencrypted}; none remain.`]);
}

function parseId(id: string): string {
  if (RING_KEY_ID.test(id)) return id;
  throw new InvalidArgumentError('Write 1 to 16 letters, digits, "-" or "_".');
}
