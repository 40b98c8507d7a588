import type { Command } from "commander";
import type { BackupOptions } from "../../node/backup/create.ts";
import type { Manifest } from "../../node/backup/manifest.ts";
import { dataFolder } from "../../node/data-folder.ts";
import { commonOptions, examples, printHint, show, variablesOf } from "../command.ts";
import type { Variables } from "../input.ts";
import { type Columns, details, UsageError } from "../output.ts";

const COLUMNS: Columns<Manifest> = {
  Time: (backup) => backup.time,
  Objects: ({ contents }) => contents?.objects ?? "left out",
  "Unfinished uploads": ({ contents }) => contents?.uploads ?? "left out",
  "Secrets in it": ({ secrets }) => secrets.join(", ") || "none",
  "Master keys it needs": (backup) => backup.master_key_ids.join(", ") || "none",
};

/** The note to print for each secret that is missing from a backup. */
const IF_MISSING = {
  "master-keys":
    "The master keys are NOT in the backup, and it is useless without them. Keep BUCKETPASS_MASTER_KEYS safe.",
  "sealing-keys":
    "The sealing keys are not in the backup. Without BUCKETPASS_SEALING_KEYS, the server generates a new one.",
  "admin-token":
    "The admin token is not in the backup. Without BUCKETPASS_ADMIN_TOKEN, the server generates a new one.",
};

export function addBackupCommands(program: Command): void {
  program
    .command("backup")
    .description("make a consistent copy of the data folder, whether or not a server is using it")
    .argument("<destination>", "a new or empty folder")
    .option("--no-keys", "leave out the master keys, the sealing keys, the admin token and demo.env")
    .option("--no-objects", "leave out the objects (required with an upstream store)")
    .addHelpText(
      "after",
      examples("bucketpass backup /backups/monday", "bucketpass backup /backups/monday --no-keys --env production.env"),
    )
    .action(backup);

  program
    .command("restore")
    .description("check a backup, and make a new data folder (BUCKETPASS_DATA_DIR, or .bucketpass) from it")
    .argument("<backup>", "a folder that `bucketpass backup` made")
    .option("--check", "only check the backup")
    .addHelpText(
      "after",
      examples(
        "BUCKETPASS_DATA_DIR=restored bucketpass restore /backups/monday",
        "bucketpass restore /backups/monday --check",
      ),
    )
    .action(restore);
}

async function backup(destination: string, options: BackupOptions, command: Command): Promise<void> {
  const variables = await localVariables(command, destination);
  // Imported lazily, so that other commands do not have to load SQLite.
  const { createBackup } = await import("../../node/backup/create.ts");
  const report = await createBackup(variables, destination, options);
  show(command, report, [`Backed up ${dataFolder(variables).root} to ${destination}.`, ...details(report, COLUMNS)]);
  const others =
    report.not_copied.length > 0 ? [`Not copied from the data folder: ${report.not_copied.join(", ")}.`] : [];
  printHint(command, ...notesOnSecrets(report), "No BUCKETPASS_* variable is in the backup.", ...others);
}

async function restore(path: string, { check }: { check?: boolean }, command: Command): Promise<void> {
  const variables = await localVariables(command, path);
  const { checkBackup, restoreBackup } = await import("../../node/backup/restore.ts");
  const report = await (check ? checkBackup : restoreBackup)(variables, path);
  const outcome = check ? `The backup in ${path} is intact.` : `Restored ${path} to ${dataFolder(variables).root}.`;
  const keys = report.master_keys_checked ? "The master keys open it." : "There were no master keys to try on it.";
  show(command, report, [`${outcome} ${keys}`, ...details(report, COLUMNS)]);
  if (check) return;
  printHint(
    command,
    ...notesOnSecrets(report),
    "Stop the old server before you start this one. The first start ends all sessions.",
    `Keys, users and permissions that were removed after ${report.time} are back. Remove them again.`,
  );
}

function localVariables(command: Command, folder: string): Promise<Variables> {
  if (commonOptions(command).url !== undefined) {
    throw new UsageError(`${command.name()} works on BUCKETPASS_DATA_DIR of this machine, not on the server at --url.`);
  }
  // This usually comes from an unset shell variable.
  if (folder.trim() === "") throw new UsageError("The folder's name is empty.");
  return variablesOf(command);
}

function notesOnSecrets({ secrets }: Manifest): string[] {
  const missing = Object.entries(IF_MISSING).filter(([file]) => !secrets.includes(file));
  const warning = secrets.length > 0 ? ["The backup holds secrets in the clear. Guard it as you do the server."] : [];
  return [...warning, ...missing.map(([, note]) => note)];
}
