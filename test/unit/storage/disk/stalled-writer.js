// Run as a child process. It stores an object, stops half-way through replacing it, and waits to be killed.
import { createViteServer } from "vitest/node";

// Node 20 cannot import TypeScript by itself.
const loader = await createViteServer({
  configFile: false,
  server: { middlewareMode: true, ws: false, watch: null },
  optimizeDeps: { noDiscovery: true },
});
const { openDiskStore } = await loader.ssrLoadModule("/src/storage/disk/store.ts");
const { content, masterKey, put, putHalf, SEGMENT } = await loader.ssrLoadModule("/test/unit/storage/disk/fixtures.js");
await loader.close();

const [directory, key] = process.argv.slice(2);
const store = await openDiskStore({ directory, masterKeys: [masterKey("k1")], now: Date.now, log: console.error });
await put(store, key, content(10 * SEGMENT, "acknowledged"));
const finish = await putHalf(store, key, content(10 * SEGMENT, "replacement"));

process.on("message", async () => {
  await finish();
  process.send("finished");
});
process.send("stalled");
