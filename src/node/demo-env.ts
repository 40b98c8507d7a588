import type { Directory } from "../db/directory.ts";
import { DEMO_BUCKET, seedDemo } from "../server/demo.ts";
import type { Settings } from "../settings/variables.ts";
import type { DataFolder } from "./data-folder.ts";
import { withVariables } from "./env-text.ts";
import { readEnvFile, readTextFile, writePrivateFile } from "./files.ts";

/** On the first start, makes the demo user and bucket and writes the key to demo.env. Tells whether it did. */
export async function setUpDemo(directory: Directory, folder: DataFolder, settings: Settings): Promise<boolean> {
  // Node and local workerd have a database each. Whichever starts second takes the key over, so one file serves both.
  const known = readEnvFile(folder.demoEnv);
  const key = await seedDemo(directory, {
    accessKeyId: known?.AWS_ACCESS_KEY_ID,
    secretAccessKey: known?.AWS_SECRET_ACCESS_KEY,
    timeToLive: settings.MAX_KEY_TTL?.text,
  });
  if (key) write(folder, { AWS_ACCESS_KEY_ID: key.id, AWS_SECRET_ACCESS_KEY: key.secret.reveal() });
  return key !== undefined;
}

/** Keeps demo.env, if there is one, pointing at the running server. Tells whether it pointed nowhere before. */
export function pointDemoAt(url: string, folder: DataFolder, settings: Settings): boolean {
  const known = readEnvFile(folder.demoEnv);
  const region = settings.REGION ?? "us-east-1";
  if (known) write(folder, { AWS_REGION: region, AWS_DEFAULT_REGION: region, AWS_ENDPOINT_URL: url });
  return known !== undefined && known.AWS_ENDPOINT_URL === undefined;
}

export function demoInstructions(folder: DataFolder): string {
  const path = /^[\w./-]+$/.test(folder.demoEnv) ? folder.demoEnv : `'${folder.demoEnv.replaceAll("'", "'\\''")}'`;
  return [
    "Made the bucket and the key of a demo. In another terminal, try:",
    "",
    `  set -a; . ${path}; set +a`,
    `  echo hello | aws s3 cp - s3://${DEMO_BUCKET}/hello.txt`,
    `  aws s3api create-session --bucket ${DEMO_BUCKET} --session-mode ReadOnly`,
    "",
  ].join("\n");
}

function write({ demoEnv }: DataFolder, variables: Record<string, string>): void {
  writePrivateFile(demoEnv, withVariables(readTextFile(demoEnv) ?? "", variables), "replace");
}
