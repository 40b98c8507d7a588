/** The server's variables by their full names, as in `process.env`. In a Worker, its `env`, bindings included. */
export type AppSettings = object;

export interface AppOptions {
  /** Takes the audit log, one JSON object at a time. By default, `console.log`. */
  readonly log?: ((line: string) => void) | undefined;
  /** Milliseconds since 1970. */
  readonly now?: (() => number) | undefined;
}

/** The whole server: S3, CreateSession and the admin API. */
export interface App {
  /** Takes what Workers and @hono/node-server pass to a fetch handler. A `Request` alone will do on Node. */
  fetch(request: Request, env?: unknown, context?: { waitUntil(work: Promise<unknown>): void }): Promise<Response>;
  /** Removes expired multipart uploads. Call it from a Worker's cron trigger. On Node it also runs hourly by itself. */
  scheduled(): Promise<void>;
  /** Closes the database and the store. Let requests end first. */
  close(): Promise<void>;
}
