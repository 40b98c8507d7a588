import { ServiceError } from "../base/errors.ts";
import { checksumElement } from "./checksum.ts";
import { unquoteEtag } from "./condition-headers.ts";
import { CHECKSUM_ALGORITHMS, type Checksum, type Part, type Upload } from "./object.ts";
import { MAX_PARTS } from "./values.ts";
import { malformedXml, type XmlNode } from "./xml-body.ts";

const MIN_PART_BYTES = 5 * 1024 ** 2;
const PART_ELEMENTS = ["PartNumber", "ETag", ...CHECKSUM_ALGORITHMS.map(checksumElement)];

/** A part as the body of CompleteMultipartUpload names it. */
export interface NamedPart {
  readonly number: number;
  readonly etag: string;
  readonly checksums: readonly Checksum[];
}

export function parsePartList(root: XmlNode | undefined): NamedPart[] {
  const elements = root?.only("Part").all("Part") ?? [];
  if (elements.length === 0 || elements.length > MAX_PARTS) {
    throw malformedXml(`<CompleteMultipartUpload> must name from 1 to ${MAX_PARTS} parts`);
  }
  const parts = elements.map(parsePart);
  let previous = -1;
  for (const { number } of parts) {
    if (number <= previous) {
      throw new ServiceError("InvalidPartOrder", `Part ${number} follows part ${previous}. The numbers must ascend.`);
    }
    previous = number;
  }
  return parts;
}

/** The uploaded parts that a list names, if they are what it says and can make an object. */
export function matchParts(named: readonly NamedPart[], uploaded: readonly Part[], upload: Upload): Part[] {
  const byNumber = new Map(uploaded.map((part) => [part.number, part]));
  const parts = named.map((name) => matchPart(name, byNumber.get(name.number), upload));
  const small = parts.slice(0, -1).find(({ size }) => size < MIN_PART_BYTES);
  if (small) {
    const message = `Part ${small.number} has ${small.size} bytes. Every part but the last needs ${MIN_PART_BYTES}.`;
    throw new ServiceError("EntityTooSmall", message);
  }
  return parts;
}

function matchPart({ number, etag, checksums }: NamedPart, part: Part | undefined, upload: Upload): Part {
  const invalid = (problem: string) => new ServiceError("InvalidPart", `Part ${number} ${problem}.`);
  if (!part) throw invalid("has not been uploaded");
  if (part.etag !== etag) throw invalid("has another ETag");
  for (const { algorithm, value } of checksums) {
    if (part.checksum?.algorithm !== algorithm) throw invalid(`was not uploaded with a ${algorithm} checksum`);
    if (part.checksum.value !== value) throw invalid(`has another ${algorithm} checksum`);
  }
  if (upload.checksum?.type === "COMPOSITE" && checksums.length === 0) {
    const element = checksumElement(upload.checksum.algorithm);
    throw new ServiceError(
      "InvalidRequest",
      `The upload has a composite checksum, so part ${number} needs <${element}>.`,
    );
  }
  return part;
}

function parsePart(part: XmlNode): NamedPart {
  const number = part
    .only(...PART_ELEMENTS)
    .required("PartNumber")
    .text.trim();
  if (!/^\d{1,9}$/.test(number)) throw malformedXml("<PartNumber> must be a whole number");
  const checksums = CHECKSUM_ALGORITHMS.flatMap((algorithm) => {
    // Some clients write an empty element for each checksum that they do not have.
    const value = part.optional(checksumElement(algorithm))?.text.trim();
    return value ? [{ algorithm, value }] : [];
  });
  return { number: Number(number), etag: unquoteEtag(part.required("ETag").text), checksums };
}
