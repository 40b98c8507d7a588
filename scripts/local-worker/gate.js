// Runs inside workerd, around the bundle. Any process on this machine can reach workerd's loopback ports and claim a
// source address there, so only requests that came through the edge are let in.
import { timingSafeEqual } from "node:crypto";
import worker from "./worker.js";

const encoder = new TextEncoder();

export default {
  ...worker,
  /**
   * @param {Request & { cf?: { edgeSecret?: string } }} request
   * @param {{ EDGE_SECRET: string }} bindings
   * @param {unknown} context
   */
  fetch(request, bindings, context) {
    const given = encoder.encode(request.cf?.edgeSecret ?? "");
    const expected = encoder.encode(bindings.EDGE_SECRET);
    if (given.length === expected.length && timingSafeEqual(given, expected)) {
      return worker.fetch(request, bindings, context);
    }
    return new Response("This port is internal. Use the address that bucketpass printed.\n", { status: 403 });
  },
};
