import { ServiceError } from "../../base/errors.ts";
import { MAX_KEY_BYTES } from "../names.ts";
import type { MultipartReader } from "./multipart.ts";

const FILENAME_VARIABLE = "${filename}";

/** A form upload, read as far as the start of its file. */
export interface Form {
  /** The bucket that it was posted to. */
  readonly bucket: string;
  /** The text that is signed: JSON in base64. Empty if the form has none. */
  readonly policy: string;
  /** By lower-case name, with the file's name filled in. */
  readonly fields: ReadonlyMap<string, string>;
  /** Not yet verified. It ends only once the whole form has proved well-formed. */
  readonly file: AsyncIterable<Uint8Array>;
}

export async function readForm(reader: MultipartReader, bucket: string): Promise<Form> {
  const fields = new Map<string, string>();
  for (let part = await reader.nextPart(); part; part = await reader.nextPart()) {
    const { name, filename = "" } = part;
    if (name === "file") {
      const policy = fields.get("policy") ?? "";
      return { bucket, policy, fields: withFilename(fields, filename), file: readFile(reader) };
    }
    if (fields.has(name)) throw new ServiceError("InvalidArgument", `The form field "${name}" is repeated.`);
    if (name.startsWith("x-ignore-")) await reader.skip();
    else fields.set(name, await reader.text());
  }
  throw notOneFile();
}

/** S3 ignores the fields after the file, which is where an HTML form has its submit button. */
async function* readFile(reader: MultipartReader): AsyncGenerator<Uint8Array> {
  yield* reader.stream();
  for (let part = await reader.nextPart(); part; part = await reader.nextPart()) {
    if (part.name === "file") throw notOneFile();
    await reader.skip();
  }
}

/** Some clients send the file's whole path, of which only the last segment counts. */
function withFilename(fields: ReadonlyMap<string, string>, path: string): Map<string, string> {
  const filename = path.split(/[/\\]/).at(-1) ?? "";
  if (Buffer.byteLength(filename) > MAX_KEY_BYTES) {
    throw new ServiceError("InvalidArgument", `The file's name may have ${MAX_KEY_BYTES} bytes at most.`);
  }
  return new Map([...fields].map(([name, value]) => [name, value.split(FILENAME_VARIABLE).join(filename)]));
}

function notOneFile(): ServiceError {
  return new ServiceError("InvalidArgument", 'A form needs exactly one field named "file", after all that count.');
}
