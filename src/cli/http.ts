import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { readUpTo } from "../base/http.ts";
import { SECOND } from "../base/time.ts";
import { createProxyDispatcher, proxyFor } from "../node/outbound-proxy.ts";
import { Refusal } from "./errors.ts";

/** Several times a full page of the longest list. */
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

export interface Server {
  readonly url: URL;
  readonly timeoutSeconds: number;
}

export interface Call {
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Path and query. The host is always the server's, whatever this holds. */
  readonly target: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | undefined;
}

export interface Answer {
  readonly headers: IncomingHttpHeaders;
  readonly status: number;
  readonly text: string;
}

/** Sends one request, once: a change that is repeated could be made twice. Throws unless it succeeds. */
export async function send(server: Server, call: Call): Promise<Answer> {
  const signal = AbortSignal.timeout(server.timeoutSeconds * SECOND);
  const answer = await exchange(server, call, signal).catch((error) => {
    const reason = signal.aborted ? `none within ${server.timeoutSeconds} s` : error.message || error.code;
    const mayHaveArrived = call.method !== "GET" && !["ECONNREFUSED", "ENOTFOUND"].includes(error.code);
    const advice = mayHaveArrived ? "The change may have been made all the same." : "Is the server running?";
    throw new Error(`No answer from ${server.url.origin} (${String(reason).trim()}). ${advice}`);
  });
  if (answer.status >= 300) throw refusalIn(answer) ?? foreignAnswer(server, answer);
  return answer;
}

/** Not `fetch`, which tidies paths after they were signed and refuses some ports. This follows no redirect. */
async function exchange({ url, timeoutSeconds }: Server, call: Call, signal: AbortSignal): Promise<Answer> {
  const { method, target, headers, body } = call;
  // Node writes a header as Latin-1, one byte for each character.
  const asUtf8 = Object.entries(headers).map(([name, value]) => [name, Buffer.from(value).toString("latin1")]);
  const options = { method, path: target, headers: Object.fromEntries(asUtf8), signal };

  if (proxyFor(url)) {
    const dispatcher = await createProxyDispatcher(timeoutSeconds * SECOND);
    try {
      const answer = await dispatcher.request({ ...options, origin: url.origin, body: body ?? null });
      return { headers: answer.headers, status: answer.statusCode, text: await readText(answer.body) };
    } finally {
      await dispatcher.destroy();
    }
  }

  const { request } = url.protocol === "https:" ? await import("node:https") : await import("node:http");
  const incoming = await new Promise<IncomingMessage>((resolve, reject) => {
    request(url, options, resolve).on("error", reject).end(body);
  });
  return { headers: incoming.headers, status: incoming.statusCode ?? 0, text: await readText(incoming) };
}

async function readText(body: AsyncIterable<Uint8Array>): Promise<string> {
  const bytes = await readUpTo(body, MAX_ANSWER_BYTES);
  if (!bytes) throw new Error(`what came has over ${MAX_ANSWER_BYTES} bytes`);
  return bytes.toString();
}

/** The error in an answer of the admin API, or of S3. */
function refusalIn({ text, headers }: Answer): Refusal | undefined {
  const { error } = (jsonIn(text) ?? {}) as { error?: { code?: string; message?: string } };
  const code = error?.code ?? xmlText(text, "Code");
  const message = error?.message ?? xmlText(text, "Message");
  return code && message ? new Refusal(code, message, headers["x-amz-request-id"]?.toString()) : undefined;
}

export function foreignAnswer({ url }: Server, { status, headers }: Answer): Error {
  if (status >= 300 && status < 400 && headers.location) {
    return new Error(`${url.origin} redirects to ${headers.location}. Credentials follow no redirect: check the URL.`);
  }
  return new Error(`${url.origin} answered with HTTP ${status}, and not as bucketpass does. Check the URL.`);
}

export function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

const ENTITIES: Record<string, string> = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"' };

/** The text of an element, in the flat XML that the server writes. */
export function xmlText(xml: string, element: string): string | undefined {
  const text = new RegExp(`<${element}>([^<]*)</${element}>`).exec(xml)?.[1];
  return text?.replace(/&\w+;/g, (entity) => ENTITIES[entity] ?? entity);
}
