import { fstatSync, writeFileSync } from "node:fs";
import { describeError } from "../base/log.ts";

export interface Output {
  /** Receives the log, one JSON object at a time. */
  writeLog(line: string): void;
  /** Receives messages for the person who started the server. */
  tell(message: string): void;
}

/**
 * The log goes to standard output. If that breaks, it continues on standard error, from the first line that was not
 * written. If both are broken the server stops, because it must not go on granting access without a record.
 */
export function standardOutput(): Output {
  const { stdout, stderr } = process;
  let stdoutWorks = true;
  let waiting = "";
  process.once("exit", flush);
  // Each write's callback handles its own failure. Without a listener, Node would also throw the error.
  for (const stream of [stdout, stderr]) stream.on("error", () => {});

  function tell(message: string): void {
    stderr.write(`${message}\n`);
  }

  /** The lines from one turn of the event loop are sent in one write. */
  function writeLog(line: string): void {
    if (waiting === "") setImmediate(flush);
    waiting += `${line}\n`;
  }

  function flush(): void {
    if (waiting !== "") write(waiting);
    waiting = "";
  }

  function write(lines: string): void {
    if (stdoutWorks) writeWhole(stdout, lines, (error) => leaveStdout(error, lines));
    else writeWhole(stderr, lines, stop);
  }

  function leaveStdout(error: Error, lines: string): void {
    if (stdoutWorks) tell(`Warning: standard output is broken (${describeError(error)}). The log continues here.`);
    stdoutWorks = false;
    write(lines);
  }

  return { writeLog, tell };
}

/**
 * When a disk fills up, a write to a file stores only some of its bytes, and Node's stream would drop the rest without
 * an error.
 */
function writeWhole(stream: NodeJS.WriteStream & { fd: number }, text: string, onError: (error: Error) => void): void {
  try {
    if (fstatSync(stream.fd).isFile()) writeFileSync(stream.fd, text);
    else stream.write(text, (error) => error && onError(error));
  } catch (error) {
    onError(error as Error);
  }
}

/** Stops the server with the signal that an operator would send, so that requests in flight can finish. */
function stop(): void {
  process.exitCode = 1;
  process.kill(process.pid, "SIGTERM");
}
