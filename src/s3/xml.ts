import type { ServiceError } from "../base/errors.ts";
import type { Reply } from "../base/http.ts";

const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/";
const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

type XmlValue = string | number | boolean | XmlElements;

/** Among an element's children, this key holds its attributes. */
export const ATTRIBUTES = Symbol("attributes");

/** Child elements by name, in order. A list repeats its element, and `undefined` leaves it out. */
export interface XmlElements {
  readonly [ATTRIBUTES]?: Readonly<Record<string, string>>;
  readonly [name: string]: XmlValue | readonly XmlValue[] | undefined;
}

export function xmlReply(root: string, content: XmlElements | string, headers: Record<string, string> = {}): Reply {
  return reply(200, element(root, content, { xmlns: NAMESPACE }), headers);
}

/** The one renderer of errors for S3 clients. Like AWS's, this document has no namespace. */
export function s3ErrorReply(error: ServiceError, requestId: string): Reply {
  const document = elements({ Error: { Code: error.code, Message: error.message, RequestId: requestId } });
  return reply(error.status, document, error.headers);
}

function reply(status: number, document: string, headers: Record<string, string>): Reply {
  return { status, headers: { ...headers, "content-type": "application/xml" }, body: DECLARATION + document };
}

function elements(children: XmlElements): string {
  let xml = "";
  for (const [name, values] of Object.entries(children)) {
    for (const value of [values ?? []].flat()) xml += element(name, value);
  }
  return xml;
}

function element(name: string, content: XmlValue, attributes: Record<string, string> = {}): string {
  const isText = typeof content !== "object";
  let tag = name;
  for (const [attribute, value] of Object.entries(isText ? attributes : { ...attributes, ...content[ATTRIBUTES] })) {
    tag += ` ${attribute}="${escapeText(value)}"`;
  }
  return `<${tag}>${isText ? escapeText(String(content)) : elements(content)}</${name}>`;
}

/** Control characters become references, as on S3: a parser would turn a bare carriage return into a line feed. */
function escapeText(text: string): string {
  return text.replace(/[&<>"\p{Cc}\u2028]/gu, (mark) => ENTITIES[mark] ?? `&#x${mark.charCodeAt(0).toString(16)};`);
}
