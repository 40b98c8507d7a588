// Clients put credentials where they do not belong. A presigned URL whose "?" was encoded is all object key, and a
// secret can be pasted in the place of a name. So every text in a log line is searched, whichever field it is in.
import type { LogFields } from "./log.ts";
import type { Secret } from "./secret.ts";

const MASK = "[masked]";
const SHORTEST_CREDENTIAL = 16;
const MOST_DECODINGS = 4;

const NAME = /signature|(?:security|session|identity|access|auth|admin)[-_]?token|secret[-_]?(?:access[-_]?)?key/;
/** What joins a name to its value in a URL, a header, JSON or XML, and "=" as JSON and HTML may escape it. */
const JOINT = /"?(?:[=:>]|\\u003d|&#61;|&#x3d;)[ "]{0,2}/;
const SCHEME = /bearer[ +]|authorization: ?basic[ +]/;
const NAMED_VALUE = new RegExp(
  `((?:${NAME.source})${JOINT.source}|${SCHEME.source})[\\w+/=.~-]{${SHORTEST_CREDENTIAL},}`,
  "gi",
);

/** In base64url, a session token's version and the length of its key's id make "AQ" or "AR", and a JWT's `{"` "eyJ". */
const TOKEN = /A[QR][\w-]{100,}|eyJ[\w.-]{60,}/g;
const URL_PASSWORD = /(:\/\/[^\s/:@]*:)[^\s/@]+(?=@)/g;

const SECRET_KEY_LENGTH = 40;
/** This matches no text, so that it finds overlapping candidates: a slash may be part of a key, or of a path around it. */
const BEFORE_SECRET_KEY = /(?<![A-Za-z\d+])(?=([A-Za-z\d+/]{40})(?![A-Za-z\d+]))/g;

/** The fields with every credential masked. `known` are the server's own tokens, which have no shape to go by. */
export function maskCredentials(fields: LogFields, known: readonly Secret[] = []): LogFields {
  let result = fields;
  for (const name in fields) {
    const value = fields[name];
    if (typeof value !== "string" || value.length < SHORTEST_CREDENTIAL) continue;

    const plain = decoded(value);
    let masked = plain;
    for (const secret of known) masked = maskKnown(masked, decoded(secret.reveal()));
    masked = masked.replace(NAMED_VALUE, `$1${MASK}`).replace(TOKEN, MASK).replace(URL_PASSWORD, `$1${MASK}`);
    // Some frameworks name uploads by 40 random characters, and the log must say which object a call has acted on.
    if (fields.outcome !== "ok") masked = maskSecretKeys(masked);
    if (masked !== plain) result = { ...result, [name]: masked };
  }
  return result;
}

/** Undoes the percent-encoding of ASCII, however often it was applied, and passes over escapes that are not valid. */
function decoded(text: string): string {
  let plain = text;
  for (let round = 0; round < MOST_DECODINGS && plain.includes("%"); round++) {
    plain = plain.replace(/%(?:25)*([2-7][\da-f])/gi, (_escape, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  }
  return plain;
}

/**
 * Goes by the secret's start, so that one which was cut short is masked too. Unlike `indexOf`, this takes the same
 * time however many characters of a stranger's guess are right.
 */
function maskKnown(text: string, secret: string): string {
  let masked = "";
  let copied = 0;
  for (let at = 0; at + SHORTEST_CREDENTIAL <= text.length; at++) {
    let difference = 0;
    for (let index = 0; index < SHORTEST_CREDENTIAL; index++) {
      difference |= text.charCodeAt(at + index) ^ secret.charCodeAt(index);
    }
    if (difference !== 0 || at < copied) continue;
    masked += text.slice(copied, at) + MASK;
    copied = at + secret.length;
  }
  return masked + text.slice(copied);
}

function maskSecretKeys(text: string): string {
  if (text.length < SECRET_KEY_LENGTH) return text;
  const found = [...text.matchAll(BEFORE_SECRET_KEY)].filter(([, candidate = ""]) => mixesCases(candidate));
  const [first, last] = [found[0], found.at(-1)];
  return first && last ? text.slice(0, first.index) + MASK + text.slice(last.index + SECRET_KEY_LENGTH) : text;
}

/** A random key has about 16 letters of each case. A digest in hex or an ordinary path has next to none of one case. */
function mixesCases(text: string): boolean {
  return /^(?:[^A-Z]*[A-Z]){4}/.test(text) && /^(?:[^a-z]*[a-z]){4}/.test(text);
}
