// Converts between headers and URLs as Node and Workers give them, and the text that a `RawRequest` or a `Reply` holds.
import { decodeUtf8, isAscii } from "./encoding.ts";

/** What a Worker's `Request` has beyond the standard. */
export type PlatformRequest = Request & { readonly cf?: { readonly clientAcceptEncoding?: string } };

/** Reads Node's `rawHeaders`, in which names and values alternate. Repeated headers are joined by ",", as in SigV4. */
export function readRawHeaders(rawHeaders: readonly string[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = (rawHeaders[at] ?? "").toLowerCase();
    // HTTP/2 lists its pseudo-headers among the others.
    if (name[0] === ":") continue;
    const value = fromWire(rawHeaders[at + 1] ?? "");
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier},${value}`);
  }
  return headers;
}

export function readFetchHeaders({ headers: sent, cf }: PlatformRequest): Map<string, string> {
  const headers = new Map(sent);
  // `Headers` joins the values of every repeated header but this one.
  if (headers.has("set-cookie")) headers.set("set-cookie", sent.getSetCookie().join(","));
  // Cloudflare overwrites this header, and the Go SDK signs it.
  if (cf?.clientAcceptEncoding) headers.set("accept-encoding", cf.clientAcceptEncoding);
  return headers;
}

/** The path and query of an absolute URL, with nothing parsed or tidied. */
export function targetOf(url: string): string {
  return url.slice(url.indexOf("/", url.indexOf("//") + 2));
}

/**
 * Decodes a header value. Node gives one character for each byte, and most clients send UTF-8. A value that is not
 * UTF-8 stays as it is, since clients that run on Node send Latin-1. So does one that a Worker has decoded already.
 */
export function fromWire(text: string): string {
  if (isAscii(text) || /[\u0100-\uffff]/.test(text)) return text;
  return decodeUtf8(Buffer.from(text, "latin1")) ?? text;
}

/** Encodes a header value as UTF-8, with one character for each byte. */
export function toWire(text: string): string {
  return isAscii(text) ? text : Buffer.from(text).toString("latin1");
}

/** A dual-stack socket shows an IPv4 client as `::ffff:a.b.c.d`. */
export function withoutIpv6Mapping(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)/, "");
}
