import * as v from "valibot";
import { Secret } from "../base/secret.ts";

const DatabaseUrl = v.pipe(
  v.string(),
  v.check(
    isDatabaseUrl,
    "must be like postgres://USER:PASSWORD@HOST:5432/DATABASE, with any of @ / ? # % in the password percent-encoded",
  ),
  v.transform((url) => new Secret(url)),
);

export const DATABASE_VARIABLES = { DATABASE_URL: v.optional(DatabaseUrl) };

/** What comes from each node's own data folder unless it is given, and what goes wrong when nodes differ in it. */
const NODE_LOCAL = {
  ADMIN_TOKEN: "Each node has an admin token of its own",
  SEALING_KEYS: "Unless all nodes have the same sealing-keys file, they refuse each other's sessions",
  MASTER_KEYS: "Unless all nodes have the same master-keys file, they cannot read each other's secret keys",
  UPSTREAM_ENDPOINT: "Objects stay on this node's disk, where no other machine finds them",
};

/** Only warnings, because one node on PostgreSQL is sound without any of these. Takes variables without their prefix. */
export function databaseWarnings(given: Readonly<Record<string, string>>): string[] {
  if (given.DATABASE_URL === undefined) return [];
  return Object.entries(NODE_LOCAL)
    .filter(([name]) => given[name] === undefined)
    .map(([name, effect]) => `BUCKETPASS_DATABASE_URL is set, and BUCKETPASS_${name} is not. ${effect}.`);
}

/** A password that is not encoded spills into the host or the database's name, which the driver's errors repeat. */
function isDatabaseUrl(text: string): boolean {
  const url = URL.parse(text);
  if (!url || !["postgres:", "postgresql:"].includes(url.protocol) || url.hostname === "") return false;
  const spills = text.includes("#") || `${url.pathname}${url.search}`.includes("@") || /%(?![0-9a-f]{2})/i.test(text);
  return url.pathname.length > 1 && !spills;
}
