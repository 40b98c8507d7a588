import type { Command } from "commander";
import type { KeyAnswer, NewKeyAnswer } from "../../admin/native/keys.ts";
import { apiPath } from "../client.ts";
import { adminClientOf, confirm, examples, printHint, show } from "../command.ts";
import { readInput } from "../input.ts";
import { type Columns, details, shellWord, table, UsageError } from "../output.ts";

interface NewKeyOptions {
  readonly ttl?: string;
  readonly description?: string;
  readonly accessKeyId?: string;
  readonly secretFile?: string;
  readonly replace?: boolean;
}

const TTL = "time to live, such as P90D or PT12H; 0 never expires";

const SUMMARY: Columns<KeyAnswer> = {
  "Access key id": (key) => key.access_key_id,
  User: (key) => key.owner.name,
  Status: (key) => (key.expiry_time && Date.parse(key.expiry_time) <= Date.now() ? "expired" : key.status),
  Expires: (key) => key.expiry_time ?? "never",
  "Last used": (key) => key.last_use_time,
  Description: (key) => key.description,
};
const DETAILS: Columns<KeyAnswer> = { ...SUMMARY, Created: (key) => key.creation_time };

export function addKeyCommands(program: Command): void {
  const key = program.command("key").description("manage long-lived keys");

  key
    .command("create <user>")
    .description("create one of a user's two keys, and show its secret this once")
    .option("--ttl <duration>", TTL)
    .option("--description <text>", "what the key is for")
    .option("--access-key-id <id>", "import an existing key pair, with --secret-file")
    .option("--secret-file <file>", 'the file with that pair\'s secret key, or "-" for standard input')
    .addHelpText(
      "after",
      examples(
        'bucketpass key create alice --ttl P90D --description "nightly backup"',
        "bucketpass key create alice --access-key-id AKIAEXAMPLE --secret-file secret.txt",
      ),
    )
    .action(create);

  key
    .command("list [user]")
    .description("list the keys of all users, or of one")
    .addHelpText("after", examples("bucketpass key list", "bucketpass key list alice --sign"))
    .action(async (user: string | undefined, _options, command: Command) => {
      const admin = await adminClientOf(command);
      const keys = await admin.list<KeyAnswer>(apiPath(["access-keys"], { user }));
      show(command, keys, table(keys, SUMMARY));
    });

  key
    .command("show <id>")
    .description("show a key, without its secret")
    .addHelpText("after", examples("bucketpass key show AKIAEXAMPLE"))
    .action(async (id: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      showKey(command, await admin.call("GET", apiPath(["access-keys", id])));
    });

  key
    .command("activate <id>")
    .description("let an inactive key sign again")
    .addHelpText("after", examples("bucketpass key activate AKIAEXAMPLE"))
    .action((id: string, _options, command: Command) => setStatus(id, "active", command));

  key
    .command("deactivate <id>")
    .description("stop a key from signing, and end its sessions")
    .addHelpText("after", examples("bucketpass key deactivate AKIAEXAMPLE"))
    .action((id: string, _options, command: Command) => setStatus(id, "inactive", command));

  key
    .command("delete <id>")
    .description("delete a key permanently, and end its sessions")
    .addHelpText("after", examples("bucketpass key delete AKIAEXAMPLE"))
    .action(async (id: string, _options, command: Command) => {
      const admin = await adminClientOf(command);
      await admin.call("DELETE", apiPath(["access-keys", id]));
      confirm(command, `Deleted the key ${id}.`);
    });

  key
    .command("rotate <id>")
    .description("create a key's successor; the old key works until you retire it")
    .option("--ttl <duration>", `${TTL} (default: the same as the old key)`)
    .option("--description <text>", "what the key is for (default: the same as the old key)")
    .option("--replace", "end the old key and its sessions in the same step, as after a leak")
    .addHelpText("after", examples("bucketpass key rotate AKIAEXAMPLE", "bucketpass key rotate AKIAEXAMPLE --replace"))
    .action(rotate);
}

async function create(name: string, options: NewKeyOptions, command: Command): Promise<void> {
  const { ttl, description, accessKeyId, secretFile } = options;
  if ((accessKeyId === undefined) !== (secretFile === undefined)) {
    throw new UsageError("Give both --access-key-id and --secret-file, or neither.");
  }
  const admin = await adminClientOf(command);
  const secret = secretFile === undefined ? undefined : (await readInput(secretFile)).trim();
  const fields = { time_to_live: ttl, description, access_key_id: accessKeyId, secret_access_key: secret };
  const created = await admin.call<NewKeyAnswer>("POST", apiPath(["access-keys"]), { user: { name }, ...fields });
  if (secret === undefined) return showNewKey(command, created);
  // Do not print a secret that the user supplied: they have it already, and passed it in a file to keep it off the
  // screen.
  const { secret_access_key: _supplied, ...key } = created;
  showKey(command, key);
}

async function rotate(id: string, { ttl, description, replace }: NewKeyOptions, command: Command): Promise<void> {
  const admin = await adminClientOf(command);
  const path = apiPath(["access-keys", id, replace ? "regenerate" : "successor"]);
  showNewKey(command, await admin.call("POST", path, { time_to_live: ttl, description }));
  if (replace) return printHint(command, `The key ${id} is gone, and its sessions have ended.`);
  printHint(
    command,
    `The key ${id} is unchanged. Once its clients have the new one, retire it:`,
    `  bucketpass key deactivate ${shellWord(id)}   # can be undone`,
    `  bucketpass key delete ${shellWord(id)}`,
  );
}

async function setStatus(id: string, status: KeyAnswer["status"], command: Command): Promise<void> {
  const admin = await adminClientOf(command);
  showKey(command, await admin.call("PATCH", apiPath(["access-keys", id]), { status }));
}

function showKey(command: Command, key: KeyAnswer): void {
  show(command, key, details(key, DETAILS));
}

function showNewKey(command: Command, key: NewKeyAnswer): void {
  show(command, key, details(key, { ...DETAILS, "Secret access key": () => key.secret_access_key }));
  printHint(command, "Save the secret now: it cannot be shown again.");
}
