import * as v from "valibot";
import { StartupError } from "../base/errors.ts";
import { type IpRange, parseIpRange } from "../base/ip.ts";
import { wholeNumber } from "../base/whole-number.ts";

const TrustedProxies = v.pipe(
  v.string(),
  v.transform((list) => list.split(/[,\s]+/).filter((entry) => entry !== "")),
  v.check(
    (entries) => entries.every((entry) => parseIpRange(entry) !== undefined),
    "must be IP addresses or ranges such as 10.0.0.0/24, separated by commas, with no host name or port",
  ),
  v.transform((entries) => entries.flatMap((entry) => parseIpRange(entry) ?? [])),
  v.check(
    (ranges) => ranges.every(({ prefixLength }) => prefixLength > 0),
    "must not cover every address, or any client could choose its own. List only the proxies",
  ),
);

/** The network settings of the Node server. On Workers, Cloudflare handles TLS and connections. */
export const NETWORK_VARIABLES = {
  TLS_CERT_FILE: v.optional(v.string()),
  TLS_KEY_FILE: v.optional(v.string()),
  TRUSTED_PROXIES: v.optional(TrustedProxies),
  MAX_CONNECTIONS: v.optional(wholeNumber(1, 1_000_000)),
};

export interface NetworkSettings {
  readonly TLS_CERT_FILE?: string | undefined;
  readonly TLS_KEY_FILE?: string | undefined;
  readonly TRUSTED_PROXIES?: readonly IpRange[] | undefined;
  readonly MAX_CONNECTIONS?: number | undefined;
}

export function checkNetwork({ TLS_CERT_FILE, TLS_KEY_FILE }: NetworkSettings): void {
  if ((TLS_CERT_FILE === undefined) === (TLS_KEY_FILE === undefined)) return;
  const missing = TLS_CERT_FILE === undefined ? "TLS_CERT_FILE" : "TLS_KEY_FILE";
  throw new StartupError(`BUCKETPASS_${missing} is not set. TLS needs both the certificate's file and the key's.`);
}
