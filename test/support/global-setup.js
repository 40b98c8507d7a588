import { startServer } from "./server.js";

/** Starts the one server that all of a project's tests share. */
export default async function setUp(project) {
  const server = await startServer({}, { runtime: project.config.env.TEST_RUNTIME, shortcuts: false });
  project.provide("server", server.facts);
  return server.stop;
}
