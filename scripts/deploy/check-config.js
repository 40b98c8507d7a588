// Has wrangler load wrangler.toml as it is, and with each TOML block of the docs pasted where its first line says.
import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, it, mock } from "node:test";
import { checkSettings } from "./secrets.js";
import { ROOT, WRANGLER } from "./wrangler.js";

Object.assign(process.env, { WRANGLER_SEND_METRICS: "false", WRANGLER_WRITE_LOGS: "false", WRANGLER_LOG: "warn" });
const { unstable_readConfig: readConfig } = createRequire(import.meta.url)(WRANGLER);

const ORIGINAL = readFileSync(join(ROOT, "wrangler.toml"), "utf8");
const AT_THE_END = "# In wrangler.toml, at the end";
const ABOVE_THE_TABLES = "# In wrangler.toml, above the first table";

const scratch = mkdtempSync(join(tmpdir(), "bucketpass-config-check-"));
after(() => rmSync(scratch, { recursive: true, force: true }));

function blocksOfTheDocs() {
  const docs = readdirSync(join(ROOT, "docs"), { recursive: true }).map((path) => join("docs", String(path)));
  return [...readdirSync(ROOT), ...docs]
    .filter((page) => page.endsWith(".md"))
    .flatMap((page) => {
      const found = readFileSync(join(ROOT, page), "utf8").matchAll(/^ *```toml\r?\n(.*?)^ *```/gms);
      return [...found].map(([, text = ""], index) => ({ name: `block ${index + 1} of ${page}`, text }));
    });
}

/**
 * @param {string} config
 * @param {string} block
 */
function paste(config, block) {
  if (block.trimStart().startsWith(AT_THE_END)) return `${config}\n${block}`;
  assert.ok(block.trimStart().startsWith(ABOVE_THE_TABLES), `Begin it with "${AT_THE_END}" or "${ABOVE_THE_TABLES}".`);
  return config.replace(/^(?=\[)/m, () => `${block}\n`);
}

/**
 * Gives both environments. wrangler only warns of a key that it does not know, as when one lands in the wrong table.
 * @param {string} text
 */
function load(text) {
  const path = join(scratch, "wrangler.toml");
  writeFileSync(path, text);
  const warn = mock.method(console, "warn", () => {});
  try {
    return ["", "validator"].map((env) => {
      const config = readConfig({ config: path, env });
      assert.doesNotMatch(warn.mock.calls.flatMap((call) => call.arguments).join("\n"), /Unexpected fields/);
      checkSettings({ isValidator: env === "validator", hasIssuerBinding: false, vars: config.vars }, {});
      return config;
    });
  } finally {
    warn.mock.restore();
  }
}

it("both environments reach other Workers, and keep the whole audit log but no invocation log", () => {
  for (const { compatibility_flags: flags, observability } of load(ORIGINAL)) {
    assert.ok(flags.includes("global_fetch_strictly_public"));
    const logs = { enabled: true, invocation_logs: false };
    assert.deepEqual(observability, { enabled: true, head_sampling_rate: 1, logs });
  }
});

const blocks = blocksOfTheDocs();
for (const { name, text } of blocks) {
  it(`${name} loads`, () => assert.notDeepEqual(load(paste(ORIGINAL, text)), load(ORIGINAL)));
}

it("all the blocks load together", () => {
  assert.notEqual(blocks.length, 0);
  load(blocks.reduce((config, { text }) => paste(config, text), ORIGINAL));
});

it("a key that is there already, or that lands in the wrong table, is found", () => {
  assert.throws(() => load(paste(ORIGINAL, `${ABOVE_THE_TABLES}\npreview_urls = false`)), /TOML/);
  assert.throws(() => load(paste(ORIGINAL, `${AT_THE_END}\nroutes = []`)), /Unexpected fields/);
});
