import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 120_000,
    projects: [
      { extends: true, test: { name: "unit", include: ["test/unit/**/*.test.js"] } },
      { extends: true, test: { name: "contract", include: ["test/contract/**/*.test.js"] } },
    ],
  },
});
