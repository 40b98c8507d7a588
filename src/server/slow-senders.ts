import { ServiceError } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";

/** A 56 kbit/s modem that carries ten uploads at once gives each more than twice this. */
const MIN_BYTES_PER_SECOND = 256;
/** The wait is sampled by a timer, and not read from a clock, so that a pause of this process counts only once. */
const TICKS = 10;

/** Is told when the server waits for the client. Either call may throw, which ends the body. */
export interface BodyWatcher {
  /** `fail` ends the wait with an error. */
  beginRead(fail: (error: ServiceError) => void): void;
  endRead(bytes: number): void;
}

/**
 * A client has `stallTime` in hand. Waiting for its bytes uses that up, and the bytes earn it back, so both silence and
 * a trickle end in `RequestTimeout`. No time is counted while the reader is not asking for more.
 */
export async function* paced(
  body: AsyncIterable<Uint8Array>,
  stallTime: number,
  watcher?: BodyWatcher,
): AsyncGenerator<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  const tick = stallTime / TICKS;
  let timeLeft = stallTime;
  let timer: ReturnType<typeof setTimeout> | undefined;
  /** Set for as long as the client is being waited for. */
  let giveUp: ((error: ServiceError) => void) | undefined;

  function onTick(): void {
    timer = undefined;
    if (!giveUp) return;
    timeLeft -= tick;
    if (timeLeft >= 0) timer = setTimeout(onTick, tick);
    else giveUp(tooSlow(stallTime));
  }

  try {
    for (;;) {
      timer ??= setTimeout(onTick, tick);
      const next = await new Promise<IteratorResult<Uint8Array>>((resolve, reject) => {
        giveUp = reject;
        watcher?.beginRead(reject);
        chunks.next().then(resolve, reject);
      });
      giveUp = undefined;
      watcher?.endRead(next.done ? 0 : next.value.length);
      if (next.done) return;
      timeLeft = Math.min(stallTime, timeLeft + (next.value.length / MIN_BYTES_PER_SECOND) * SECOND);
      yield next.value;
    }
  } finally {
    clearTimeout(timer);
    // After a time-out, this would wait behind the very read that has stalled.
    const closed = chunks.return?.().catch(() => undefined);
    if (!giveUp) await closed;
  }
}

function tooSlow(stallTime: number): ServiceError {
  const rule = `It may pause for ${stallTime / SECOND} s, and must average ${MIN_BYTES_PER_SECOND} bytes a second.`;
  return new ServiceError("RequestTimeout", `The request's body came too slowly. ${rule}`);
}
