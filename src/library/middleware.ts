import type { Context, MiddlewareHandler } from "hono";
import { incomingOf } from "../server/fetch-exchange.ts";
import { createValidator } from "./validator.ts";
import type { Accepted, RequestContext, ValidatorOptions } from "./validator-types.ts";

/** For `new Hono<SessionEnv>()`. */
export interface SessionEnv {
  Variables: { s3: Omit<Accepted, "ok"> };
}

/**
 * Hono middleware. It answers a refused request itself, and hands an accepted one on in `c.var.s3`. If the body then
 * fails to verify, the client gets that error, whatever the handler has answered.
 */
export function requireSession(options: ValidatorOptions): MiddlewareHandler<SessionEnv> {
  const validate = createValidator(options);
  return async (c, next) => {
    const result = await validate(c.req.raw, { incoming: incomingOf(c.env), executionCtx: executionContextOf(c) });
    if (!result.ok) return result.response;
    const { session, operation, body } = result;
    c.set("s3", { session, operation, body });
    await next();

    const refusal = body.refusal();
    if (!refusal) return undefined;
    // Hono would copy the headers of the handler's response, such as an ETag, to the one that replaces it.
    c.res = undefined;
    c.res = refusal;
    return refusal;
  };
}

/** Hono's getter throws where there is none. */
function executionContextOf(c: Context): RequestContext["executionCtx"] {
  try {
    return c.executionCtx;
  } catch {
    return undefined;
  }
}
