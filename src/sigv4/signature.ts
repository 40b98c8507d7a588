// What a signature is, and the parts of it that read alike in a header, a query and a form.
import { type ErrorCode, ServiceError } from "../base/errors.ts";
import { remembering } from "../base/memo.ts";

export const ALGORITHM = "AWS4-HMAC-SHA256";

export interface CredentialScope {
  /** `YYYYMMDD` */
  readonly date: string;
  readonly region: string;
  readonly service: string;
}

/** What a request says about its own signature. Well-formed, and not yet verified. */
export interface Signature {
  readonly version: 4;
  readonly place: "header" | "query" | "form";
  readonly accessKeyId: string;
  readonly scope: CredentialScope;
  readonly signedAt: number;
  /** `X-Amz-Expires` in a URL. A form lasts as long as its signing key, unless its policy ends sooner. */
  readonly lifetimeSeconds: number | undefined;
  readonly signedHeaders: readonly string[];
  /** As sent. Text that is not 64 lower-case hex digits is a wrong signature like any other. */
  readonly value: string;
}

/** S3 has another code for each place that a faulty signature can be in. */
const MALFORMED: Record<Signature["place"], readonly [code: ErrorCode, what: string]> = {
  header: ["AuthorizationHeaderMalformed", "The Authorization header"],
  query: ["AuthorizationQueryParametersError", "The presigned URL"],
  form: ["InvalidArgument", "The form's signature"],
};

export function malformedSignature(place: Signature["place"], problem: string): ServiceError {
  const [code, what] = MALFORMED[place];
  return new ServiceError(code, `${what} is malformed: ${problem}.`);
}

/** The part of a signature that does not depend on the request's time. */
export type Claim = Pick<Signature, "accessKeyId" | "scope" | "signedHeaders"> & { readonly value: string };

const CREDENTIAL = /^([\w.-]{1,128})\/(\d{8})\/([\w.-]{0,64})\/([\w-]{1,32})\/aws4_request$/;
const HEADER_NAME = /^[a-z0-9!#$%&'*+.^_`|~-]+$/;

export function readClaim(
  place: Signature["place"],
  credential: string,
  list: string | undefined,
  value: string,
): Claim {
  const [, accessKeyId, date, region, service] = CREDENTIAL.exec(credential) ?? [];
  if (!accessKeyId || !date || region === undefined || !service) {
    throw malformedSignature(place, "the credential must look like KEY_ID/YYYYMMDD/REGION/SERVICE/aws4_request");
  }
  const signedHeaders = list === undefined ? [] : namesIn(list);
  if (!signedHeaders) {
    throw malformedSignature(place, 'the signed headers must be distinct lower-case names, joined by ";"');
  }
  return { accessKeyId, scope: { date, region, service }, signedHeaders, value };
}

/** Clients of one kind send one list. They share the array, and with it all that is worked out from that. */
const namesIn = remembering(100, (list: string): readonly string[] | false => {
  const names = list.split(";");
  return names.every((name) => HEADER_NAME.test(name)) && new Set(names).size === names.length && names;
});

export function assemble(
  place: Signature["place"],
  { accessKeyId, scope, signedHeaders }: Claim,
  value: string,
  signedAt: number,
  lifetimeSeconds: number | undefined,
): Signature {
  if (!toAmzDate(signedAt).startsWith(scope.date)) {
    throw malformedSignature(place, "the credential's date is not the date of the request");
  }
  return { version: 4, place, accessKeyId, scope, signedAt, lifetimeSeconds, signedHeaders, value };
}

/** Requests are signed within a few minutes of now, and to the second, so few times are in use at once. */
const REMEMBERED_TIMES = 1000;

/** `20260129T185301Z` */
export const toAmzDate = remembering(REMEMBERED_TIMES, (time: number) =>
  new Date(time).toISOString().replace(/[-:]|\.\d{3}/g, ""),
);

export function parseAmzDate(text: string): number | undefined {
  const time = text.length === "20260129T185301Z".length ? timeOf(text) : Number.NaN;
  return Number.isNaN(time) ? undefined : time;
}

const timeOf = remembering(REMEMBERED_TIMES, (text: string) => {
  const time = Date.parse(text.replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/, "$1-$2-$3T$4:$5:$6Z"));
  // Date.parse takes many other forms, and rolls 30 February over. Neither survives the way back.
  return !Number.isNaN(time) && toAmzDate(time) === text ? time : Number.NaN;
});
