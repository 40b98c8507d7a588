import { revocations, validateSeen, validateUnseen } from "./rows/validate.js";

/** In the order in which they run. `needs` names the tools without which a row is skipped. */
export const ROWS = {
  validate: { run: validateSeen },
  "validate-unseen": { run: validateUnseen },
  revocations: { run: revocations },
};
