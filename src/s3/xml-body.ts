import type { XmlDocument, XmlElement } from "@rgrove/parse-xml";
import { Parser } from "@rgrove/parse-xml/dist/lib/Parser.js";
import { decodeUtf8, isAscii } from "../base/encoding.ts";
import { ServiceError } from "../base/errors.ts";
import { readWholeBody } from "./body.ts";
import type { Payload } from "./payload.ts";
import type { ParsedRequest } from "./request.ts";

/** Room for the longest document: 10,000 parts of 8 elements each. */
const MAX_NODES = 100_000;
/** The parser allocates a string for each reference, such as `&amp;`. The longest list of parts has 20,000. */
const MAX_REFERENCES = 200_000;

/** An element of a request's XML body. Every accessor refuses what does not fit, as `MalformedXML`. */
export class XmlNode {
  readonly #element: XmlElement;

  constructor(element: XmlElement) {
    this.#element = element;
  }

  /** Refuses any other child element. Ignoring one would let the client believe that it had taken effect. */
  only(...names: readonly string[]): this {
    const other = this.#children().find(({ name }) => !names.includes(name));
    if (other) throw malformedXml(`<${this.#element.name}> cannot hold <${fromByteText(other.name)}>`);
    return this;
  }

  all(name: string): XmlNode[] {
    return this.#children()
      .filter((child) => child.name === name)
      .map((child) => new XmlNode(child));
  }

  optional(name: string): XmlNode | undefined {
    const [child, second] = this.all(name);
    if (second) throw malformedXml(`<${this.#element.name}> holds <${name}> twice`);
    return child;
  }

  required(name: string): XmlNode {
    const child = this.optional(name);
    if (!child) throw malformedXml(`<${this.#element.name}> lacks <${name}>`);
    return child;
  }

  /** As written: white space is part of a key. */
  get text(): string {
    return fromByteText(this.only().#element.text);
  }

  #children(): XmlElement[] {
    return this.#element.children.filter((child): child is XmlElement => child.type === "element");
  }
}

/** Reads and verifies a request's body, and gives its root element. An empty body has none. */
export async function readXmlBody(
  { request, payload }: { request: ParsedRequest; payload: Payload },
  root: string,
  maxBytes: number,
): Promise<XmlNode | undefined> {
  const bytes = await readWholeBody(request, payload, maxBytes);
  return bytes.length === 0 ? undefined : parseXmlDocument(bytes, root);
}

/** The parser expands only XML's five predefined entities. A document that declares a DTD is refused as well. */
export function parseXmlDocument(bytes: Uint8Array, root: string): XmlNode {
  const text = toByteText(bytes);
  if (text === undefined) throw malformedXml("it is not UTF-8 text");
  if (countNodes(text) > MAX_NODES) throw malformedXml(`it has over ${MAX_NODES} elements and attributes`);
  if (countOf("&", text) > MAX_REFERENCES) throw malformedXml(`it has over ${MAX_REFERENCES} references`);
  const document = parseOrRefuse(text);
  if (document.children.some((child) => child.type === "doctype")) throw malformedXml("it has a DTD");
  if (document.root?.name !== root) throw malformedXml(`its root must be <${root}>`);
  return new XmlNode(document.root);
}

export function malformedXml(problem: string): ServiceError {
  return new ServiceError("MalformedXML", `The XML body is not valid: ${problem}.`);
}

/**
 * Counts elements and attributes before parsing, because a four-byte node costs the parser hundreds of bytes. A tag
 * cannot contain "<", so each "<" resets the scanner. A comment or CDATA can make the count too high, but never too
 * low.
 */
function countNodes(text: string): number {
  let count = 0;
  let isInTag = false;
  let openQuote: string | undefined;
  for (let at = 0; at < text.length; at++) {
    const mark = text[at];
    if (mark === "<") {
      isInTag = text[at + 1] !== "/";
      openQuote = undefined;
      if (isInTag) count++;
    } else if (openQuote) {
      if (mark === openQuote) openQuote = undefined;
    } else if (mark === ">") {
      isInTag = false;
    } else if (isInTag && (mark === '"' || mark === "'")) {
      openQuote = mark;
      count++;
    }
  }
  return count;
}

function countOf(mark: string, text: string): number {
  let count = 0;
  for (let at = text.indexOf(mark); at >= 0; at = text.indexOf(mark, at + 1)) count++;
  return count;
}

/**
 * Replaces the library's error, which copies the faulty line at 32 bytes a character, while SDKs write a whole body on
 * one line. This uses the library's internals, so package.json pins its version.
 */
class FrugalParser extends Parser {
  override error(): never {
    const { scanner } = this as unknown as { scanner: { string: string; charIndex: number } };
    const before = scanner.string.slice(0, scanner.charIndex);
    const column = fromByteText(before.slice(before.lastIndexOf("\n") + 1)).length + 1;
    throw malformedXml(`it is not well-formed at line ${countOf("\n", before) + 1}, column ${column}`);
  }
}

function parseOrRefuse(text: string): XmlDocument {
  try {
    return new FrugalParser(text, { preserveDocumentType: true }).document;
  } catch (error) {
    throw error instanceof ServiceError ? error : malformedXml("it is nested too deeply");
  }
}

// The XML parser builds a table of 28 bytes a character if a document has any character beyond U+FFFF, and copies a
// whole text for each carriage return in it. To bound its memory, the functions below give it "byte text": one
// character for each UTF-8 byte, with line ends already normalized.

const CARRIAGE_RETURN = 0x0d;
const LINE_FEED = 0x0a;
const BYTE_ORDER_MARK = /^\xef\xbb\xbf/;
/** U+FFFE and U+FFFF, which XML does not allow. */
const NOT_A_CHARACTER = /\xef\xbf[\xbe\xbf]/;
/** A character reference, or the start of a section in which there are none. */
const REFERENCE_OR_SECTION = /&#(x[0-9a-fA-F]+|\d+);|<!\[CDATA\[|<!--|<\?/g;
const SECTION_ENDS: Readonly<Record<string, string>> = { "<![CDATA[": "]]>", "<!--": "-->", "<?": "?>" };

/** Converts a document to byte text, or returns `undefined` if it is not valid UTF-8 text. */
export function toByteText(bytes: Uint8Array): string | undefined {
  if (decodeUtf8(bytes) === undefined) return undefined;
  const text = withLineFeeds(bytes).toString("latin1").replace(BYTE_ORDER_MARK, "");
  return NOT_A_CHARACTER.test(text) ? undefined : withReferencesAsBytes(text);
}

/** Converts byte text from the parser back to an ordinary string. */
function fromByteText(text: string): string {
  return isAscii(text) ? text : Buffer.from(text, "latin1").toString();
}

/** XML 1.0, section 2.11. */
function withLineFeeds(bytes: Uint8Array): Buffer {
  const result = Buffer.from(bytes);
  if (!result.includes(CARRIAGE_RETURN)) return result;
  let length = 0;
  let previous = 0;
  for (const byte of bytes) {
    const endsPair = previous === CARRIAGE_RETURN && byte === LINE_FEED;
    if (!endsPair) result[length++] = byte === CARRIAGE_RETURN ? LINE_FEED : byte;
    previous = byte;
  }
  return result.subarray(0, length);
}

/**
 * Replaces character references with their UTF-8 bytes. Invalid ones, and ASCII, which may be markup, are left to the
 * parser.
 */
function withReferencesAsBytes(text: string): string {
  if (!text.includes("&#")) return text;
  // No reference is shorter than the bytes that it stands for.
  const result = Buffer.alloc(text.length);
  const search = new RegExp(REFERENCE_OR_SECTION);
  let length = 0;
  let copiedUpTo = 0;
  for (let found = search.exec(text); found; found = search.exec(text)) {
    const sectionEnd = SECTION_ENDS[found[0]];
    const code = Number(`0${found[1]}`);
    if (sectionEnd !== undefined) {
      search.lastIndex = text.indexOf(sectionEnd, search.lastIndex);
      if (search.lastIndex < 0) break;
    } else if (isCharacterBeyondAscii(code)) {
      length += result.write(text.slice(copiedUpTo, found.index), length, "latin1");
      length += result.write(String.fromCodePoint(code), length);
      copiedUpTo = search.lastIndex;
    }
  }
  length += result.write(text.slice(copiedUpTo), length, "latin1");
  return result.toString("latin1", 0, length);
}

function isCharacterBeyondAscii(code: number): boolean {
  return (code >= 0x80 && code < 0xd800) || (code >= 0xe000 && code < 0xfffe) || (code > 0xffff && code <= 0x10ffff);
}
