import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { closable } from "../node/closable.ts";
import { createHttpServer, listen } from "../node/http-server.ts";
import { newAdminToken } from "../node/secrets.ts";
import { fetchExchange } from "../server/fetch-exchange.ts";
import { createApp, type App as Router } from "../server/router.ts";
import type { IssuerServer } from "../server/services.ts";
import { newRingEntry } from "../settings/values.ts";
import { openLocalServices } from "./local-services.ts";

const USER = "test";
const BUCKET = "test--local-az1--x-s3";

export interface TestServerOptions {
  /** The name of the bucket to create. SDKs call CreateSession automatically only if it ends in `--x-s3`. */
  readonly bucket?: string | undefined;
  /** The server's variables. The host, port and data folder cannot be set. */
  readonly settings?: Readonly<Record<`BUCKETPASS_${string}`, string>> | undefined;
  /** Receives the audit log, one JSON object at a time. By default it is dropped. */
  readonly log?: ((line: string) => void) | undefined;
  /** The clock, in milliseconds since 1970. Advance it to make sessions expire. */
  readonly now?: (() => number) | undefined;
}

export interface TestServer {
  /** `http://127.0.0.1:PORT` */
  readonly url: string;
  readonly bucket: string;
  /** For `new S3Client(config)`. The key is that of `test`, an admin who owns the bucket. */
  readonly config: {
    endpoint: string;
    region: string;
    credentials: { accessKeyId: string; secretAccessKey: string };
  };
  readonly adminToken: string;
  /** For a validator that is to accept this server's sessions. */
  readonly sealingKeys: string;
  /** Calls the admin API, and returns the response's JSON. It throws on an error response. */
  admin<Answer = unknown>(method: string, path: string, body?: unknown): Promise<Answer>;
  /** Closes open connections, and removes all data. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

// So that these types also compile in a project whose `lib` does not know `await using`.
declare global {
  interface SymbolConstructor {
    readonly asyncDispose: unique symbol;
  }
}

/** A real server in this process, on a free port of 127.0.0.1 and in a temporary folder. */
export async function startTestServer(options: TestServerOptions = {}): Promise<TestServer> {
  const { bucket = BUCKET, log = () => {}, now } = options;
  const opened = await closable(async (onClose) => {
    const variables = variablesOf(options);
    const folder = await mkdtemp(join(tmpdir(), "bucketpass-"));
    onClose(() => rm(folder, { recursive: true, force: true }));
    const environment = { ...variables, BUCKETPASS_DATA_DIR: folder };
    const { settings, services } = await openLocalServices(environment, { log, now }, onClose);

    const router = createApp(services);
    const server = createHttpServer(router, services.log, settings);
    const url = await listen(server, "127.0.0.1", 0);
    onClose(() => {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      return closed;
    });

    const { BUCKETPASS_ADMIN_TOKEN: adminToken, BUCKETPASS_SEALING_KEYS: sealingKeys } = variables;
    const admin = adminCaller(router, services, url, adminToken);
    const credentials = await seed(admin, bucket, settings.MAX_KEY_TTL?.text);
    const config = { endpoint: url, region: settings.REGION ?? "us-east-1", credentials };
    return { url, bucket, config, adminToken, sealingKeys, admin };
  });
  return { ...opened, [Symbol.asyncDispose]: opened.close };
}

function variablesOf({ settings = {} }: TestServerOptions) {
  for (const name of Object.keys(settings)) {
    if (!name.startsWith("BUCKETPASS_")) {
      throw new TypeError(`Settings need their full names, and ${name} does not begin with BUCKETPASS_.`);
    }
    if (/^BUCKETPASS_(HOST|PORT|DATA_DIR)$/.test(name)) throw new TypeError(`A test server chooses its own ${name}.`);
  }
  return {
    BUCKETPASS_ADMIN_TOKEN: newAdminToken(),
    BUCKETPASS_SEALING_KEYS: newRingEntry("k1"),
    // Code that is written for AWS sets a bucket's policy with the same client that it uses for objects.
    BUCKETPASS_SESSION_MANAGEMENT: "all",
    ...settings,
  };
}

/** The call stays in the process, so a test that mocks `fetch` does not get in its way. */
function adminCaller(router: Router, { log }: IssuerServer, url: string, token: string): TestServer["admin"] {
  return async (method, path, body) => {
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const request = new Request(new URL(path, url), { method, headers, body: JSON.stringify(body) });
    const response = await router.fetch(request, fetchExchange(request, {}, log));
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} got ${response.status}: ${text}`);
    return text === "" ? undefined : JSON.parse(text);
  };
}

async function seed(admin: TestServer["admin"], bucket: string, keyLife: string | undefined) {
  await admin("POST", "/v1/s3/users", { name: USER, privileges: ["admin"] });
  await admin("POST", "/v1/s3/buckets", { name: bucket, owner: USER });
  const order = { user: { name: USER }, time_to_live: keyLife };
  const key = await admin<{ access_key_id: string; secret_access_key: string }>("POST", "/v1/s3/access-keys", order);
  return { accessKeyId: key.access_key_id, secretAccessKey: key.secret_access_key };
}
