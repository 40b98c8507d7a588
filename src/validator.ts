export { requireSession, type SessionEnv } from "./library/middleware.ts";
export { createValidator } from "./library/validator.ts";
export type {
  Accepted,
  Operation,
  Refused,
  Session,
  Validator,
  ValidatorOptions,
  VerifyingBody,
} from "./library/validator-types.ts";
