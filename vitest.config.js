import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";

// Miniflare and wrangler would otherwise call Cloudflare, and the tests must run without a network.
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";

const workerd = cloudflareTest({
  miniflare: {
    // The same runtime settings as in wrangler.toml.
    compatibilityDate: "2026-04-26",
    compatibilityFlags: ["nodejs_compat"],
    r2Buckets: ["OBJECTS"],
    d1Databases: ["DATABASE"],
  },
});

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 120_000,
    projects: [
      { extends: true, test: { name: "unit", include: ["test/unit/**/*.test.js"] } },
      {
        extends: true,
        test: { name: "contract", include: ["test/contract/**/*.test.js"], exclude: ["test/contract/workerd/**"] },
      },
      {
        extends: true,
        plugins: [workerd],
        test: { name: "contract-workerd", include: ["test/contract/workerd/*.test.js"] },
      },
    ],
  },
});
