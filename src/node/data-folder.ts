import { join } from "node:path";
import { DEFAULT_DATA_DIR, type Environment, VARIABLE_PREFIX } from "../base/variables.ts";

/** Where a local server keeps things. Local workerd has a database of its own, and so key rings of its own. */
export function dataFolder(environment: Environment, runtime: "node" | "worker" = "node") {
  const root = String(environment[`${VARIABLE_PREFIX}DATA_DIR`] ?? "").trim() || DEFAULT_DATA_DIR;
  const state = runtime === "node" ? root : join(root, "worker");
  return {
    root,
    state,
    database: join(state, runtime === "node" ? "directory.db" : "d1"),
    objects: join(state, runtime === "node" ? "objects" : "r2"),
    demoEnv: join(root, "demo.env"),
    endpoint: join(root, "endpoint"),
    secrets: {
      ADMIN_TOKEN: join(root, "admin-token"),
      SEALING_KEYS: join(state, "sealing-keys"),
      MASTER_KEYS: join(state, "master-keys"),
    },
  };
}

export type DataFolder = ReturnType<typeof dataFolder>;
