import { ServiceError } from "../base/errors.ts";
import { checksumHeader } from "./checksum.ts";
import { CHECKSUM_ALGORITHMS } from "./object.ts";
import type { S3Request } from "./request.ts";

/** How to recognize one operation, and what it takes to run it. */
export interface OperationRule {
  readonly method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  readonly on: "service" | "bucket" | "object";
  /** The query parameter that tells it from others with the same method. */
  readonly selector?: string;
  /** "read" and "write" are what a ReadOnly and a ReadWrite session may do. "session" asks for a new one. */
  readonly needs: "read" | "write" | "session";
  /** A listing is held to a session's prefix through its `prefix` parameter, as an object call is through its key. */
  readonly lists?: true;
  /** The other parameters and steering headers that it honours. A request with any further one is refused. */
  readonly parameters?: readonly string[];
  readonly headers?: readonly string[];
}

const READ_CONDITIONS = ["if-match", "if-none-match", "if-modified-since", "if-unmodified-since", "if-range"];
const READ_HEADERS = [...READ_CONDITIONS, "x-amz-checksum-mode"];
const BODY_HEADERS = [
  "x-amz-decoded-content-length",
  "x-amz-sdk-checksum-algorithm",
  "x-amz-trailer",
  ...CHECKSUM_ALGORITHMS.map(checksumHeader),
];

export const OPERATIONS = {
  CreateSession: {
    method: "GET",
    on: "bucket",
    selector: "session",
    needs: "session",
    headers: ["x-amz-create-session-mode", "x-amz-server-side-encryption", "x-bucketpass-prefix"],
  },
  ListObjectsV2: {
    method: "GET",
    on: "bucket",
    selector: "list-type",
    needs: "read",
    lists: true,
    parameters: [
      "continuation-token",
      "delimiter",
      "encoding-type",
      "fetch-owner",
      "max-keys",
      "prefix",
      "start-after",
    ],
  },
  HeadBucket: { method: "HEAD", on: "bucket", needs: "read" },
  GetObject: { method: "GET", on: "object", needs: "read", headers: READ_HEADERS },
  HeadObject: { method: "HEAD", on: "object", needs: "read", headers: READ_HEADERS },
  PutObject: {
    method: "PUT",
    on: "object",
    needs: "write",
    headers: [...BODY_HEADERS, "x-amz-acl", "x-amz-server-side-encryption", "x-amz-storage-class"],
  },
  DeleteObject: { method: "DELETE", on: "object", needs: "write" },
} as const satisfies Record<string, OperationRule>;

export type OperationName = keyof typeof OPERATIONS;
export type Operation = OperationRule & { readonly name: OperationName };

/** Rows with a selector come first, so that `GET /bucket?session` is never taken for a plainer call. */
const ROWS = Object.entries(OPERATIONS)
  .map(([name, rule]) => ({ ...rule, name }) as Operation)
  .sort((left, right) => Number(right.selector !== undefined) - Number(left.selector !== undefined));

/** Headers that any request may have: those of the signature, and those that only describe the client. */
const COMMON_HEADERS: ReadonlySet<string> = new Set([
  "x-amz-api-version",
  "x-amz-content-sha256",
  "x-amz-date",
  "x-amz-expected-bucket-owner",
  "x-amz-request-payer",
  "x-amz-s3session-token",
  "x-amz-security-token",
  "x-amz-te",
  "x-amz-user-agent",
]);

/** Headers that ask for something. Passing over one would let the client believe that it had been done. */
const STEERING_HEADER = /^(x-amz-(?!meta-)|x-bucketpass-|if-|content-range$)/;

/** Finds the request's operation, and refuses whatever in it that operation would not honour. */
export function recognizeOperation(request: S3Request): Operation {
  const { raw, parameters, headers } = request;
  const on = subjectOf(request);
  const operation = ROWS.find(
    (row) => row.method === raw.method && row.on === on && (!row.selector || parameters.has(row.selector)),
  );
  if (!operation) throw unknownOperation(request, on);

  for (const name of parameters.keys()) {
    if (name === operation.selector || name === "x-id" || operation.parameters?.includes(name)) continue;
    throw new ServiceError("NotImplemented", `The query parameter "${name}" is not supported on ${operation.name}.`);
  }
  for (const name of headers.keys()) {
    if (!STEERING_HEADER.test(name) || COMMON_HEADERS.has(name) || operation.headers?.includes(name)) continue;
    throw new ServiceError("NotImplemented", `The header ${name} is not supported on ${operation.name}.`);
  }
  return operation;
}

function subjectOf({ bucket, key }: S3Request): OperationRule["on"] {
  if (key !== "") return "object";
  return bucket === "" ? "service" : "bucket";
}

function unknownOperation({ raw, parameters }: S3Request, on: OperationRule["on"]): ServiceError {
  if (!["GET", "HEAD", "PUT", "POST", "DELETE"].includes(raw.method)) {
    return new ServiceError("MethodNotAllowed", `S3 has no ${raw.method} requests.`);
  }
  const query = parameters.size > 0 ? ` with ?${[...parameters.keys()].join("&")}` : "";
  return new ServiceError("NotImplemented", `${raw.method} on this ${on}${query} is not a supported operation.`);
}
