// Migrating a new D1 database and making the demo in it are a third of a first start of local workerd. So a run does
// that once, and the servers that tests start get a copy. The shared server still makes its own.
import { startServer } from "./server.js";

/** A global set-up of the end-to-end project on workerd. */
export default async function setUp() {
  const server = await startServer({}, { runtime: "workerd" });
  await server.halt();
  process.env.TEST_FIRST_START = server.dataDir;
  return server.stop;
}
