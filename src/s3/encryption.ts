import { decodeCanonical } from "../base/encoding.ts";
import { ServiceError } from "../base/errors.ts";

export const KMS_KEY_ID = /^[A-Za-z0-9_-]{1,64}$/;

const HEADER = "x-amz-server-side-encryption";
const KEY_HEADER = "x-amz-server-side-encryption-aws-kms-key-id";
const CONTEXT_HEADER = "x-amz-server-side-encryption-context";
const BUCKET_KEY_HEADER = "x-amz-server-side-encryption-bucket-key-enabled";
const KMS_KEY_ARN = /^arn:aws:kms:[^:]*:(\d{12}):key\/(.*)$/;
const CONTEXT = /^\{\s*"aws:s3(?:express)?:arn"\s*:\s*"arn:aws:s3express:[^:"]*:(\d{12}):bucket\/([^"]*)"\s*\}$/;

/** A KMS key as a client named it: by id, or by an ARN, which includes an account. */
export interface KmsKeyName {
  readonly id: string;
  readonly account: string | undefined;
}

type EncryptionAlgorithm = "AES256" | "aws:kms";

/** What a request says in its four encryption headers. What it leaves out comes from the session or the bucket. */
export interface RequestedEncryption {
  readonly algorithm: EncryptionAlgorithm | undefined;
  readonly key?: KmsKeyName | undefined;
  /** The account in the context's ARN. It is compared with the bucket's account during authorization. */
  readonly contextAccount?: string | undefined;
  readonly bucketKeyOff?: boolean;
}

export function readRequestedEncryption(headers: ReadonlyMap<string, string>, bucket: string): RequestedEncryption {
  const named = headers.get(HEADER);
  const algorithm = named === undefined ? undefined : parseEncryptionAlgorithm(named);
  const key = headers.get(KEY_HEADER);
  const context = headers.get(CONTEXT_HEADER);
  if (algorithm !== "aws:kms" && (key ?? context) !== undefined) {
    throw invalid(`A key id or a context needs ${HEADER}: aws:kms.`);
  }
  const bucketKey = headers.get(BUCKET_KEY_HEADER)?.toLowerCase() ?? "true";
  if (!["true", "false"].includes(bucketKey)) throw invalid(`${BUCKET_KEY_HEADER} must be true or false.`);
  return {
    algorithm,
    key: key === undefined ? undefined : parseKmsKey(key),
    contextAccount: context === undefined ? undefined : readContext(context, bucket),
    bucketKeyOff: bucketKey === "false",
  };
}

export function parseEncryptionAlgorithm(text: string): EncryptionAlgorithm {
  if (text === "AES256" || text === "aws:kms") return text;
  const problem = text === "aws:kms:dsse" ? "aws:kms:dsse is not supported" : "The encryption algorithm is not known";
  throw invalid(`${problem}. Use AES256 or aws:kms.`);
}

export function parseKmsKey(text = ""): KmsKeyName {
  const [, account, id = text] = KMS_KEY_ARN.exec(text) ?? [];
  if (KMS_KEY_ID.test(id)) return { id, account };
  throw kmsKeyNeeded();
}

export function kmsKeyNeeded(): ServiceError {
  return invalid("aws:kms needs the id or the ARN of a key. Aliases are not supported, and there is no aws/s3 key.");
}

export function bucketKeysStayOn(): ServiceError {
  return invalid("With aws:kms, S3 Bucket Keys are always on, and cannot be turned off.");
}

export function kmsKeyArn(region: string, account: string, id: string): string {
  return `arn:aws:kms:${region}:${account}:key/${id}`;
}

export function bucketArn(region: string, account: string, name: string): string {
  return `arn:aws:s3express:${region}:${account}:bucket/${name}`;
}

/** The only encryption context that there is, as its header carries it. */
export function encryptionContext(arn: string): string {
  return Buffer.from(JSON.stringify({ "aws:s3express:arn": arn })).toString("base64");
}

function readContext(header: string, bucket: string): string {
  const [, account, name] = CONTEXT.exec(decodeCanonical(header, "base64")?.toString().trim() ?? "") ?? [];
  if (account && name === bucket) return account;
  throw wrongContext();
}

export function wrongContext(): ServiceError {
  return invalid(`The only encryption context is {"aws:s3express:arn": the bucket's ARN}, in base64.`);
}

function invalid(message: string): ServiceError {
  return new ServiceError("InvalidArgument", message);
}
