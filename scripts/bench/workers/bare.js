// Checks nothing, and answers with 1 KiB from memory.
import { CONTENT } from "./content.js";

export default {
  fetch: () => new Response(CONTENT),
};
