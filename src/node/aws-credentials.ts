import { createRequire } from "node:module";
import { StartupError } from "../base/errors.ts";
import type { Clock, Log } from "../base/log.ts";
import { Secret } from "../base/secret.ts";
import { SECOND } from "../base/time.ts";
import type { UpstreamConfig } from "../storage/upstream/config.ts";
import { type CredentialSource, renewing, type UpstreamCredentials } from "../storage/upstream/credentials.ts";
import { createProxyDispatcher, usesProxies } from "./outbound.ts";

const PACKAGE = "@aws-sdk/credential-provider-node";

// The package is optional, so the few types that we need from it are declared here.
interface Sdk {
  defaultProvider(options: object): () => Promise<SdkCredentials>;
}

interface SdkCredentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
  readonly expiration?: Date;
}

interface SdkRequest {
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly method: string;
  readonly path: string;
  readonly query?: Record<string, string>;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array;
}

/** The AWS SDK's credential provider chain, if the settings ask for it. Nothing is fetched before the first request. */
export function sdkCredentials(
  { credentials, timeout, region }: UpstreamConfig,
  clockAndLog: { now: Clock; log: Log },
): CredentialSource | undefined {
  if (credentials !== "aws-sdk") return undefined;
  const sdk = loadSdk();
  return renewing(() => withTimeout(timeout, provide(sdk, timeout, region)), clockAndLog);
}

/** Bundlers do not follow this `require`, so the SDK stays out of every bundle. */
function loadSdk(): Sdk {
  try {
    return createRequire(import.meta.url)(PACKAGE);
  } catch (cause) {
    const advice = `Install it beside bucketpass: npm install ${PACKAGE}`;
    const message = `BUCKETPASS_UPSTREAM_CREDENTIALS=aws-sdk needs the optional package ${PACKAGE}, which cannot be loaded.`;
    throw new StartupError(`${message} ${advice}`, { cause });
  }
}

/** Each call creates a new chain, because a used one would answer from its cache and hide its failures. */
async function provide(sdk: Sdk, timeout: number, region: string): Promise<UpstreamCredentials> {
  const requestHandler = usesProxies()
    ? { handle: (request: SdkRequest) => sendByProxy(request, timeout) }
    : { connectionTimeout: timeout, socketTimeout: timeout };
  // STS is called in the upstream's region, unless a profile names another.
  const options = {
    ignoreCache: true,
    clientConfig: { requestHandler },
    parentClientConfig: { region: async () => region },
  };
  const given = await sdk.defaultProvider(options)();
  return {
    accessKeyId: given.accessKeyId,
    secretAccessKey: new Secret(given.secretAccessKey),
    sessionToken: given.sessionToken ? new Secret(given.sessionToken) : undefined,
    expiresAt: given.expiration?.getTime(),
  };
}

/**
 * Sends the SDK's STS and SSO requests. The SDK fetches instance and container metadata with its own client, so those
 * never use a proxy.
 */
async function sendByProxy(request: SdkRequest, timeout: number) {
  const { protocol, hostname, port, method, path, query = {}, headers, body } = request;
  const origin = `${protocol}//${hostname}${port ? `:${port}` : ""}`;
  const dispatcher = await createProxyDispatcher(timeout);
  try {
    const answer = await dispatcher.request({ origin, method, path, query, headers, body: body ?? null });
    return { response: { statusCode: answer.statusCode, headers: answer.headers, body: await answer.body.bytes() } };
  } finally {
    await dispatcher.destroy();
  }
}

function withTimeout<Result>(timeout: number, work: Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    const giveUp = () => reject(new Error(`The AWS SDK gave no credentials within ${timeout / SECOND} seconds.`));
    const timer = setTimeout(giveUp, timeout).unref();
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
