// SigV4 joins the values of a repeated header by ",". Workers, like many proxies, join them by ", ", and then nobody
// can tell two headers "a" and "b" from one header "a, b". So a signature over "a,b" may be taken for "a, b" only where
// both lead to the same result.
import { ServiceError } from "../base/errors.ts";
import type { RawRequest } from "../base/http.ts";

type Headers = RawRequest["headers"];

const EVERY_JOINT = /, /g;

/** The joints that mean nothing to us, and that never reach a stored value. */
const HARMLESS_JOINTS: ReadonlyMap<string, RegExp> = new Map([
  ["accept-encoding", EVERY_JOINT],
  ["x-amz-object-attributes", EVERY_JOINT],
  ["x-amz-optional-object-attributes", EVERY_JOINT],
  // `aws-chunked` is dropped with its joint before the other codings are stored.
  ["content-encoding", /(?<=^aws-chunked), |, (?=aws-chunked$)/g],
]);

/** Each guess costs a signature check, and anyone can send a request that fails. */
const MOST_SINGLE_GUESSES = 3;

/**
 * For a signature that does not match the headers as they arrived. Tells whether it matches once the harmless joints
 * are undone. If it matches only with others undone, this throws the refusal that says how to mend the request.
 */
export function matchesRejoined(
  headers: Headers,
  signedHeaders: readonly string[],
  matches: (headers: Headers) => boolean,
): boolean {
  const hasJoint = (among: Headers) => (name: string) => among.get(name)?.includes(", ");
  const harmless = signedHeaders.filter(hasJoint(headers)).filter((name) => HARMLESS_JOINTS.has(name));
  const equivalent = rejoin(headers, harmless, (name) => HARMLESS_JOINTS.get(name));
  if (harmless.length > 0 && matches(equivalent)) return true;

  const suspects = signedHeaders.filter(hasJoint(equivalent));
  const guesses = suspects.slice(0, MOST_SINGLE_GUESSES).map((name) => [name]);
  if (suspects.length > 1) guesses.push(suspects);
  const repeated = guesses.find((names) => matches(rejoin(equivalent, names, () => EVERY_JOINT)));
  if (!repeated) return false;
  throw new ServiceError(
    "SignatureDoesNotMatch",
    `The values of ${repeated.join(" and ")} were signed joined by "," and arrived joined by ", ", as those of a ` +
      'repeated header do on Cloudflare Workers. Send each header once, with its values joined by ",".',
  );
}

function rejoin(headers: Headers, names: readonly string[], jointsOf: (name: string) => RegExp | undefined): Headers {
  const rejoined = new Map(headers);
  for (const name of names) {
    const [value, joints] = [headers.get(name), jointsOf(name)];
    if (value && joints) rejoined.set(name, value.replace(joints, ","));
  }
  return rejoined;
}
