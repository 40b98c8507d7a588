/** The command cannot be run as it was typed. Exit code 2; every other error gives 1. */
export class UsageError extends Error {
  override readonly name = "UsageError";
}

/** The server answered with one of its own errors. */
export class Refusal extends Error {
  override readonly name = "Refusal";
  readonly code: string;

  constructor(code: string, message: string, requestId: string | undefined) {
    super(`${message} (${requestId ? `${code}, request ${requestId}` : code})`);
    this.code = code;
  }
}
