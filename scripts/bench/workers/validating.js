// The same as bare.js, once `bucketpass/validator` has accepted the request. It follows no change feed.
import { createValidator } from "../../../dist/validator.js";
import { CONTENT } from "./content.js";

let validate;

export default {
  async fetch(request, bindings, executionCtx) {
    validate ??= createValidator({ sealingKeys: bindings.BUCKETPASS_SEALING_KEYS });
    const result = await validate(request, { executionCtx });
    return result.ok ? new Response(CONTENT) : result.response;
  },
};
