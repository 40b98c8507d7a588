import { join } from "node:path";
import { DEFAULT_DATA_DIR, type Environment, VARIABLE_PREFIX } from "../base/variables.ts";

/** The paths of a local server's files. Local workerd has its own database, and therefore its own key rings. */
export function dataFolder(environment: Environment, runtime: "node" | "worker" = "node") {
  const root = String(environment[`${VARIABLE_PREFIX}DATA_DIR`] ?? "").trim() || DEFAULT_DATA_DIR;
  return dataFolderAt(root, runtime);
}

export function dataFolderAt(root: string, runtime: "node" | "worker" = "node") {
  const state = runtime === "node" ? root : join(root, "worker");
  return {
    runtime,
    root,
    state,
    database: join(state, runtime === "node" ? "directory.db" : "d1"),
    objects: join(state, runtime === "node" ? "objects" : "r2"),
    index: join(state, "objects", "index.sqlite"),
    demoEnv: join(root, "demo.env"),
    endpoint: join(root, "endpoint"),
    /** Only in a backup. */
    manifest: join(root, "backup.json"),
    checksums: join(root, "SHA256SUMS"),
    /** Exists only while a backup or a restore is writing the folder, or if one was interrupted. */
    unfinished: join(root, "UNFINISHED"),
    secrets: {
      ADMIN_TOKEN: join(root, "admin-token"),
      SEALING_KEYS: join(state, "sealing-keys"),
      MASTER_KEYS: join(state, "master-keys"),
    },
  };
}

export type DataFolder = ReturnType<typeof dataFolderAt>;
