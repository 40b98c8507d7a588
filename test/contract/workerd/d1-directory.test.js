import { env } from "cloudflare:workers";
import { createD1Database } from "../../../src/directory/d1.ts";
import { directoryContract } from "../directory-contract.js";

/** There is one binding, so each case drops what the last one made: the newest first, since it may refer to the rest. */
async function emptyDatabase() {
  const { results } = await env.DATABASE.prepare(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_cf_*' ORDER BY rowid DESC",
  ).all();
  for (const { name } of results) await env.DATABASE.exec(`DROP TABLE ${name}`);
  return createD1Database(env.DATABASE);
}

directoryContract(emptyDatabase);
