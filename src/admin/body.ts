import * as v from "valibot";
import { ServiceError } from "../base/errors.ts";
import { readUpTo } from "../base/http.ts";
import { parseJson } from "../base/json.ts";
import { decodeTextFile } from "../base/text-file.ts";
import { Integrity } from "../s3/integrity.ts";
import type { IdentifiedCall } from "./actor.ts";
import { checkInput, fields } from "./input.ts";
import type { Route } from "./route.ts";

const MAX_BODY_BYTES = 256 * 1024;

/** A route that takes no body refuses one with fields, which its sender would expect to count. */
const NO_BODY = v.optional(fields({}));

/** A string, which is matched only to be passed over, or a comma before a closing brace. */
const STRING_OR_TRAILING_COMMA = /"(?:[^"\\]|\\.)*"?|,(?=\s*})/gs;

/** The call's body: within the size limit, as it was signed, and as the route's schema wants it. */
export async function readBody(call: IdentifiedCall, route: Route): Promise<unknown> {
  const schema = route.body ?? NO_BODY;
  const bytes = await readVerified(call);
  if (bytes.length === 0 && schema.type === "optional") return checkInput(schema, undefined, "body");
  return checkInput(schema, parseJson(route.takesTrailingComma ? withoutTrailingCommas(bytes) : bytes), "body");
}

async function readVerified({ request, payload }: IdentifiedCall): Promise<Uint8Array> {
  const integrity = new Integrity(request, payload);
  const bytes = await readUpTo(payload.source, MAX_BODY_BYTES);
  if (!bytes) {
    throw new ServiceError("EntityTooLarge", `An admin call's body may have ${MAX_BODY_BYTES} bytes at most.`);
  }
  integrity.update(bytes);
  integrity.verify(new Map());
  return bytes;
}

function withoutTrailingCommas(bytes: Uint8Array): Uint8Array {
  const text = decodeTextFile(bytes);
  if (text === undefined) return bytes;
  return Buffer.from(text.replace(STRING_OR_TRAILING_COMMA, (found) => (found === "," ? " " : found)));
}
