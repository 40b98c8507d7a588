import { createSession, get, put, upstream } from "./rows/small.js";
import { revocations, validateSeen, validateUnseen } from "./rows/validate.js";

/** In the order in which they run. `needs` names the tools without which a row is skipped. */
export const ROWS = {
  validate: { run: validateSeen },
  "validate-unseen": { run: validateUnseen },
  "create-session": { run: createSession, needs: ["wrk"] },
  get: { run: get, needs: ["wrk"] },
  upstream: { run: upstream, needs: ["wrk"] },
  revocations: { run: revocations },
  put: { run: put, needs: ["wrk"] },
};
