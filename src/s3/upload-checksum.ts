import { ServiceError } from "../base/errors.ts";
import { checksumHeader, checksumType, parseChecksum, readAlgorithmWish, withoutPartCount } from "./checksum.ts";
import { CHECKSUM_TYPES, combineChecksums, isComposite } from "./combine.ts";
import { CHECKSUM_ALGORITHMS, type Checksum, type ChecksumType, type ObjectPart, type Upload } from "./object.ts";
import { readChoice, readWholeNumber, type Values } from "./values.ts";

/** What the headers of CompleteMultipartUpload say about the finished object. */
export interface ObjectClaims {
  readonly size: number | undefined;
  readonly checksum: Checksum | undefined;
  readonly type: ChecksumType | undefined;
}

/** The kind of checksum that CreateMultipartUpload asks for. */
export function readUploadChecksum(headers: Values): Upload["checksum"] {
  const algorithm = readAlgorithmWish(headers);
  const type = readType(headers);
  if (!algorithm) {
    if (type) throw invalid("x-amz-checksum-type needs x-amz-checksum-algorithm.");
    return undefined;
  }
  const types = CHECKSUM_TYPES[algorithm];
  if (type && !types.includes(type)) throw invalid(`A multipart upload's ${algorithm} checksum cannot be ${type}.`);
  return { algorithm, type: type ?? types[0] };
}

export function readObjectClaims(headers: Values): ObjectClaims {
  const [checksum, second] = CHECKSUM_ALGORITHMS.flatMap((algorithm) => {
    const value = headers.get(checksumHeader(algorithm));
    return value === undefined ? [] : [{ algorithm, value }];
  });
  if (second) throw invalid("A request may have one x-amz-checksum- header, not several.");
  if (checksum) parseChecksum(checksum.algorithm, withoutPartCount(checksum).value);
  return { size: readWholeNumber(headers, "x-amz-mp-object-size"), checksum, type: readType(headers) };
}

/**
 * SDKs send a CRC32 with each part even if the upload named no algorithm. Those add up to the whole object's, which is
 * also the type that S3 gives such an upload.
 */
export function checksumOfParts(parts: readonly ObjectPart[], upload: Upload, claims: ObjectClaims) {
  const claimedType = claims.checksum && isComposite(claims.checksum) ? "COMPOSITE" : claims.type;
  return combineChecksums(parts, upload.checksum?.type ?? claimedType ?? "FULL_OBJECT");
}

export function checkSizeClaim({ size }: ObjectClaims, actual: number): void {
  if (size !== undefined && size !== actual) {
    throw invalid(`x-amz-mp-object-size is ${size}, and the parts have ${actual} bytes.`);
  }
}

export function checkChecksumClaims({ checksum, type }: ObjectClaims, actual: Checksum | undefined): void {
  if (!checksum && !type) return;
  if (!actual || (checksum && checksum.algorithm !== actual.algorithm)) {
    throw invalid("The parts do not give that kind of checksum. Name it in CreateMultipartUpload.");
  }
  if (type && type !== checksumType(actual)) {
    throw new ServiceError("BadDigest", `The upload's checksum type is ${checksumType(actual)}, not ${type}.`);
  }
  if (checksum && checksum.value !== actual.value && checksum.value !== withoutPartCount(actual).value) {
    throw new ServiceError("BadDigest", `The parts do not match the request's ${checksumHeader(actual.algorithm)}.`);
  }
}

function readType(headers: Values): ChecksumType | undefined {
  return readChoice(headers, "x-amz-checksum-type", ["COMPOSITE", "FULL_OBJECT"]);
}

function invalid(message: string): ServiceError {
  return new ServiceError("InvalidRequest", message);
}
