import type { Secret } from "../base/secret.ts";
import { bucketOfHost } from "../s3/address.ts";
import type { ParsedRequest } from "../s3/request.ts";
import { checkV2Coverage, checkV2Time } from "../sigv2/rules.ts";
import type { V2Signature } from "../sigv2/signature.ts";
import { verifyV2, verifyV2Text } from "../sigv2/verify.ts";

/** What an `Authenticator` needs to accept Signature Version 2. It is handed in, so a validator's bundle has none of it. */
export const VERSION_2 = {
  checkRules({ parameters, headers }: ParsedRequest, signature: V2Signature, now: number): void {
    checkV2Coverage(parameters, headers);
    checkV2Time(signature, now);
  },

  verify(request: ParsedRequest, signature: V2Signature, secret: Secret, domains: readonly string[]): boolean {
    const { raw, target, parameters, headers, form } = request;
    if (form) return verifyV2Text(form.policy, signature, secret);
    const { method } = raw;
    const hosted = bucketOfHost(raw.headers.get("host"), domains);
    const path = hosted === undefined ? target.path : `/${hosted}${target.path}`;
    return verifyV2({ method, path, parameters, headers, signature }, secret);
  },
};
