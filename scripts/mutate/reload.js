// Runs in the worker before each test file, so that no module of the source or the tests is left from the last mutant.
import { vi } from "vitest";

vi.useRealTimers();
vi.resetModules();
// Vitest adds a listener for each run, since it expects only one.
process.setMaxListeners(0);
// The servers that tests have started are stopped on "exit", which a signal would skip.
process.once("SIGTERM", () => process.exit());
