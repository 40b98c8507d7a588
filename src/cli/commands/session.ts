import { type Command, Option } from "commander";
import { checkBucketName } from "../../s3/names.ts";
import type { SessionMode } from "../../token/scope.ts";
import { readSigner, type Server, type Signer, send, sign, unexpectedResponse, xmlText } from "../client.ts";
import { commonOptions, examples, modeOption, prefixOption, serverOf, variablesOf } from "../command.ts";
import { variable } from "../input.ts";
import { jsonLines, print, ServerError, shellWord, UsageError } from "../output.ts";

interface SessionRequest {
  readonly bucket: string;
  /** Always sent. Without a mode the server would issue an automatic session, which may also manage its bucket. */
  readonly mode: SessionMode;
  readonly prefix: string | undefined;
}

type SessionCredentials = Awaited<ReturnType<typeof createSession>>;

const FORMATS = {
  shell: (credentials: SessionCredentials) => [
    `export AWS_ACCESS_KEY_ID=${shellWord(credentials.access_key_id)}`,
    `export AWS_SECRET_ACCESS_KEY=${shellWord(credentials.secret_access_key)}`,
    `export AWS_SESSION_TOKEN=${shellWord(credentials.session_token)}`,
    `export AWS_ENDPOINT_URL=${shellWord(credentials.endpoint)}`,
    `export AWS_REGION=${shellWord(credentials.region)}`,
    // The comment comes last: an unquoted `eval $(…)` joins the lines, so it would comment out everything after it.
    `# ${credentials.mode} on ${credentials.bucket} until ${credentials.expiration}`,
  ],
  json: (credentials: SessionCredentials) => jsonLines(credentials),
  "credential-process": (credentials: SessionCredentials) =>
    jsonLines({
      Version: 1,
      AccessKeyId: credentials.access_key_id,
      SecretAccessKey: credentials.secret_access_key,
      SessionToken: credentials.session_token,
      Expiration: credentials.expiration,
    }),
};

interface SessionOptions {
  readonly mode?: SessionMode;
  readonly prefix?: string;
  readonly format?: keyof typeof FORMATS;
}

export function addSessionCommand(program: Command): void {
  program
    .command("session <bucket>")
    .description("create a session with the credentials in the AWS_* variables, and print its credentials")
    .addOption(modeOption("what the session may do (default: the most that you are allowed)"))
    .addOption(prefixOption("limit the session to object keys that start with this"))
    .addOption(new Option("--format <format>", "how to print it (default: shell)").choices(Object.keys(FORMATS)))
    .addHelpText(
      "after",
      examples(
        'eval "$(bucketpass session photos--local-az1--x-s3 --mode ReadOnly --prefix 2026/)"',
        "bucketpass session photos--local-az1--x-s3 --env alice.env --format credential-process",
      ),
    )
    .action(session);
}

async function session(bucket: string, { mode, prefix, format }: SessionOptions, command: Command): Promise<void> {
  checkBucketName(bucket);
  // HTTP trims spaces around a header value, so the session would get a wider prefix than was requested.
  if (prefix !== undefined && /^ | $|\p{Cc}/u.test(prefix)) {
    throw new UsageError("A prefix cannot start or end with a space, or hold a control character.");
  }
  const variables = await variablesOf(command);
  const signer = readSigner(variables);
  const endpoint = variable(variables, "AWS_ENDPOINT_URL_S3") ?? variable(variables, "AWS_ENDPOINT_URL");
  const server = await serverOf(command, variables, endpoint);

  const ask = (mode: SessionMode) => createSession(server, signer, { bucket, mode, prefix });
  const credentials = await ask(mode ?? "ReadWrite").catch((error) => {
    if (mode === undefined && error instanceof ServerError && error.code === "AccessDenied") return ask("ReadOnly");
    throw error;
  });
  print(FORMATS[format ?? (commonOptions(command).json ? "json" : "shell")](credentials));
}

async function createSession(server: Server, signer: Signer, { bucket, mode, prefix }: SessionRequest) {
  const headers = { "x-amz-create-session-mode": mode, ...(prefix && { "x-bucketpass-prefix": prefix }) };
  const target = `/${bucket}?session`;
  const answer = await send(server, sign({ method: "GET", target, headers }, server.url, signer));
  // Only bucketpass sends this header. Another server would ignore the prefix, and grant access to the whole bucket.
  if (answer.headers["x-bucketpass-session-mode"] !== mode) throw unexpectedResponse(server, answer);

  function credential(element: string): string {
    const text = xmlText(answer.text, element);
    if (!text || !/^[\w+/=:.-]+$/.test(text)) throw unexpectedResponse(server, answer);
    return text;
  }

  return {
    access_key_id: credential("AccessKeyId"),
    secret_access_key: credential("SecretAccessKey"),
    session_token: credential("SessionToken"),
    expiration: credential("Expiration"),
    bucket,
    mode,
    endpoint: server.url.origin,
    region: signer.region,
  };
}
