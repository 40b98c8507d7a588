import { decodeUtf8 } from "../../base/encoding.ts";
import { ServiceError } from "../../base/errors.ts";

/** S3's limit on all that comes before the file. What follows the file gets as much again. */
const MAX_FIELD_BYTES = 20 * 1024;
const LINE_END = Buffer.from("\r\n");
const BOUNDARY = /;\s*boundary=(?:"([ -!#-~]{1,70})"|([!#-:<-~]{1,70}))\s*(?:;|$)/i;
const DISPOSITION = /^content-disposition:\s*form-data\s*(;.*)$/is;
const PARAMETER = /;\s*([\w*-]+)=(?:"((?:\\"(?!\s*(?:;|$))|[^"])*)"|([^\s;"]*))\s*/gy;

export interface PartHead {
  /** In lower case. */
  readonly name: string;
  readonly filename: string | undefined;
}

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
    const [, quoted, boundary = quoted] = BOUNDARY.exec(contentType) ?? [];
    if (boundary === undefined) throw malformedForm("its Content-Type names no boundary");
    if (!body) throw malformedForm("it is empty");
    this.#delimiter = Buffer.from(`\r\n--${boundary}`);
    this.#pieces = body[Symbol.asyncIterator]();
  }

  /** Gives `undefined` at the end of the form. */
  async nextPart(): Promise<PartHead | undefined> {
    if (!this.#started) await this.#collect(this.#delimiter);
    this.#started = true;
    while (this.#unread.length < 2) await this.#readOn();
    if (this.#unread.toString("latin1", 0, 2) === "--") return undefined;
    if ((await this.#textUpTo(LINE_END)).trim() !== "") throw malformedForm("its boundary occurs inside a field");

    const lines: string[] = [];
    for (let line = await this.#textUpTo(LINE_END); line !== ""; line = await this.#textUpTo(LINE_END)) {
      lines.push(line);
    }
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

  /** Lets go of the input, so that the platform can deal with what is left of it. */
  async close(): Promise<void> {
    await this.#pieces.return?.();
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
    const next = await this.#pieces.next();
    if (next.done) throw malformedForm("it ends before its closing boundary");
    this.#unread = Buffer.concat([this.#unread, next.value]);
  }
}

/** Browsers leave a backslash in a name as it is, so it escapes only a quote that does not end the value. */
function parseHead(lines: readonly string[]): PartHead {
  const dispositions = lines.flatMap((line) => DISPOSITION.exec(line)?.[1] ?? []);
  const parameters = new Map<string, string>();
  for (const [, name = "", quoted, bare = ""] of (dispositions[0] ?? "").matchAll(PARAMETER)) {
    parameters.set(name.toLowerCase(), quoted?.replaceAll('\\"', '"') ?? bare);
  }
  const name = parameters.get("name");
  if (dispositions.length !== 1 || !name) throw malformedForm("a part needs one Content-Disposition with a name");
  // RFC 7578 forbids these, and to pass one over would store the encoded text as the object.
  if (lines.some((line) => /^content-transfer-encoding:\s*(base64|quoted-printable)/i.test(line))) {
    throw malformedForm("a part has a Content-Transfer-Encoding");
  }
  return { name: name.toLowerCase(), filename: parameters.get("filename") };
}

function malformedForm(problem: string): ServiceError {
  return new ServiceError("MalformedPOSTRequest", `The form is not well-formed multipart/form-data: ${problem}.`);
}
