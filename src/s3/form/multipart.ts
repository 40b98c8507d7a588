import { decodeUtf8 } from "../../base/encoding.ts";
import { ServiceError } from "../../base/errors.ts";

/** S3's limit on everything before the file. The same limit applies separately to everything after it. */
const MAX_FIELD_BYTES = 20 * 1024;
const LINE_END = Buffer.from("\r\n");
const DASHES = Buffer.from("--");
const BOUNDARY = /^[ -!#-~]{1,70}$/;
const PADDING = /^[ \t]*$/;

/**
 * Reads multipart/form-data (RFC 7578) as a stream. Call `nextPart`, then `text` or `stream` for that part's content,
 * and so on. It holds one piece of the input at a time, and refuses more than 20 KiB of anything but a stream.
 */
export class MultipartReader {
  readonly #pieces: AsyncIterator<Uint8Array>;
  readonly #delimiter: Buffer;
  /** A delimiter starts with a line end, which the first one may lack. */
  #unread: Buffer = LINE_END;
  #allowance = MAX_FIELD_BYTES;
  #started = false;

  constructor(contentType: string, body: AsyncIterable<Uint8Array> | undefined) {
    const boundary = parseParameters(contentType).get("boundary") ?? "";
    if (!BOUNDARY.test(boundary)) throw malformedForm("its Content-Type names no boundary");
    if (!body) throw malformedForm("it is empty");
    this.#delimiter = Buffer.from(`\r\n--${boundary}`);
    this.#pieces = body[Symbol.asyncIterator]();
  }

  /** Gives `undefined` at the end of the form. */
  async nextPart(): Promise<PartHead | undefined> {
    if (!this.#started) await this.#collect(this.#delimiter);
    this.#started = true;
    if (await this.#continuesWith(DASHES)) {
      await this.#readClosingLine();
      return undefined;
    }
    if (!PADDING.test(await this.#textUpTo(LINE_END))) throw boundaryInside();

    const lines: string[] = [];
    const dashedBoundary = this.#delimiter.subarray(LINE_END.length);
    for (let line = await this.#textUpTo(LINE_END); line !== ""; line = await this.#textUpTo(LINE_END)) {
      if (line.startsWith(dashedBoundary.toString())) throw boundaryInside();
      lines.push(line);
    }
    // RFC 2046 lets a part have no content at all. The empty line after its head then belongs to the delimiter.
    if (await this.#continuesWith(dashedBoundary)) this.#unread = Buffer.concat([LINE_END, this.#unread]);
    return parseHead(lines);
  }

  text(): Promise<string> {
    return this.#textUpTo(this.#delimiter);
  }

  async skip(): Promise<void> {
    await this.#collect(this.#delimiter);
  }

  async *stream(): AsyncGenerator<Uint8Array> {
    yield* this.#upTo(this.#delimiter);
    this.#allowance = MAX_FIELD_BYTES;
  }

  /** Releases the input, so that the platform can discard what is left of it. */
  async close(): Promise<void> {
    await this.#pieces.return?.();
  }

  async #continuesWith(bytes: Buffer): Promise<boolean> {
    while (this.#unread.length < bytes.length) await this.#readOn();
    return bytes.equals(this.#unread.subarray(0, bytes.length));
  }

  /**
   * Nothing may follow the closing boundary on its line. Otherwise a file that contains it would be stored truncated.
   */
  async #readClosingLine(): Promise<void> {
    this.#take(DASHES.length);
    do {
      const [rest = "", lineEnd] = this.#take(this.#allowance + 1)
        .toString("latin1")
        .split(/[\r\n]/, 2);
      if (!PADDING.test(rest)) throw boundaryInside();
      this.#spend(rest.length);
      if (lineEnd !== undefined) return;
    } while (await this.#tryToReadOn());
  }

  async #textUpTo(mark: Buffer): Promise<string> {
    const text = decodeUtf8(await this.#collect(mark));
    if (text === undefined) throw malformedForm("a field is not UTF-8");
    return text;
  }

  async #collect(mark: Buffer): Promise<Buffer> {
    const pieces: Uint8Array[] = [];
    this.#spend(mark.length);
    for await (const piece of this.#upTo(mark)) {
      this.#spend(piece.length);
      pieces.push(piece);
    }
    return Buffer.concat(pieces);
  }

  #spend(bytes: number): void {
    this.#allowance -= bytes;
    if (this.#allowance >= 0) return;
    const message = `The fields on either side of a form's file may have ${MAX_FIELD_BYTES} bytes.`;
    throw new ServiceError("MaxPostPreDataLengthExceededError", message);
  }

  /** Yields all that comes before the mark, and drops the mark. */
  async *#upTo(mark: Buffer): AsyncGenerator<Uint8Array> {
    let at = this.#unread.indexOf(mark);
    while (at < 0) {
      // The last bytes may be the start of the mark.
      const certain = this.#unread.length - mark.length + 1;
      if (certain > 0) yield this.#take(certain);
      await this.#readOn();
      at = this.#unread.indexOf(mark);
    }
    if (at > 0) yield this.#take(at);
    this.#take(mark.length);
  }

  #take(length: number): Buffer {
    const taken = this.#unread.subarray(0, length);
    this.#unread = this.#unread.subarray(length);
    return taken;
  }

  async #readOn(): Promise<void> {
    if (!(await this.#tryToReadOn())) throw malformedForm("it ends before its closing boundary");
  }

  async #tryToReadOn(): Promise<boolean> {
    const next = await this.#pieces.next();
    if (!next.done) this.#unread = Buffer.concat([this.#unread, next.value]);
    return !next.done;
  }
}

function boundaryInside(): ServiceError {
  return malformedForm("its boundary occurs inside a field");
}

// The rest of this file parses the headers of a form and of its parts. Ambiguous input is refused, because a proxy in
// front of the server may have read it the other way.

const HEADER = /^([\w!#$%&'*+.^`|~-]+):(.*)$/s;
/** Browsers leave a backslash in a name as it is, so it escapes only a quote that does not end the value. */
const PARAMETER = /;\s*(?:([\w*-]+)=(?:"((?:\\"(?!\s*(?:;|$))|[^"])*)"|([^\s;"]*))\s*)?/gy;
const UNENCODED = /^(7bit|8bit|binary)$/i;

interface PartHead {
  /** In lower case. */
  readonly name: string;
  readonly filename: string | undefined;
}

function parseHead(lines: readonly string[]): PartHead {
  const headers = lines.map(parseHeader);
  const valuesOf = (wanted: string) => headers.filter(({ name }) => name === wanted).map(({ value }) => value);

  const [disposition = "", ...others] = valuesOf("content-disposition");
  const parameters = /^form-data\s*;/i.test(disposition) ? parseParameters(disposition) : undefined;
  const name = parameters?.get("name");
  if (others.length > 0 || !name) throw malformedForm("a part needs one Content-Disposition with a name");
  // RFC 7578 forbids transfer encodings, and ignoring one would store the encoded text as the object.
  if (!valuesOf("content-transfer-encoding").every((encoding) => UNENCODED.test(encoding))) {
    throw malformedForm("a part has a Content-Transfer-Encoding");
  }
  return { name: name.toLowerCase(), filename: parameters?.get("filename") };
}

function parseHeader(line: string): { name: string; value: string } {
  const [, name, value = ""] = HEADER.exec(line) ?? [];
  if (!name) throw malformedForm("a part has a header line that is not valid");
  return { name: name.toLowerCase(), value: value.trim() };
}

/** The parameters of a value such as `form-data; name="key"`, by lower-case name. */
function parseParameters(value: string): Map<string, string> {
  const text = value.replace(/^[^;]*/, "");
  const parameters = new Map<string, string>();
  let charactersRead = 0;
  for (const [whole, name, quoted, bare = ""] of text.matchAll(PARAMETER)) {
    charactersRead += whole.length;
    if (!name) continue;
    if (parameters.has(name.toLowerCase())) throw malformedForm("a header repeats a parameter");
    parameters.set(name.toLowerCase(), quoted?.replaceAll('\\"', '"') ?? bare);
  }
  if (charactersRead < text.length) throw malformedForm('a header has a parameter that is not name="value"');
  return parameters;
}

function malformedForm(problem: string): ServiceError {
  return new ServiceError("MalformedPOSTRequest", `The form is not well-formed multipart/form-data: ${problem}.`);
}
