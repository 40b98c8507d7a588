import type { Clock } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import { SECOND } from "../base/time.ts";
import { InFlight, Strangers } from "./in-flight.ts";
import { Metrics } from "./metrics.ts";

/** Kinds of proven request that are counted apart, so that one cannot crowd out another. */
export type Lane = "data" | "session" | "admin" | "control" | "validator";

/** An `unproven` request may yet prove a credential. An `anonymous` one offers none. */
export type StrangerLane = "unproven" | "anonymous";

/** With fewer places, a small burst of honest requests would evict one another. */
const MIN_STRANGERS = 64;
const MIB = 1024 * 1024;
/** How much of their bodies the strangers of one lane may have in memory. An isolate has 128 MB in all. */
const STRANGERS_BYTES = { process: 256 * MIB, isolate: 16 * MIB };

/** What a process of our own can tell about itself, and a Worker cannot. */
export interface ProcessFacts {
  /** Fires when it has been told to stop. */
  readonly stopping?: AbortSignal | undefined;
  readonly memoryUsage?: (() => { rss: number; heapUsed: number; external: number }) | undefined;
}

/** What an issuer and a validator both have to measure their traffic, and to bound it. */
export interface Oversight extends ProcessFacts {
  readonly metrics: Metrics;
  readonly metricsTokens: readonly Secret[];
  readonly inFlight: Readonly<Record<Lane, InFlight> & Record<StrangerLane, Strangers>>;
  /** How long a client may keep the server waiting for a body, in milliseconds. */
  readonly stallTime: number;
}

interface OversightSettings {
  readonly ADMIN_TOKEN?: Secret | undefined;
  readonly METRICS_TOKEN?: Secret | undefined;
  readonly MAX_REQUESTS: number;
  readonly STALL_SECONDS: number;
}

export function createOversight(settings: OversightSettings, platform: ProcessFacts & { now: Clock }): Oversight {
  const { stopping, memoryUsage, now } = platform;
  const newLane = () => new InFlight(settings.MAX_REQUESTS, now);
  const bytes = memoryUsage ? STRANGERS_BYTES.process : STRANGERS_BYTES.isolate;
  const newStrangers = () => new Strangers(Math.max(settings.MAX_REQUESTS, MIN_STRANGERS), bytes, now);
  return {
    metrics: new Metrics(),
    metricsTokens: [settings.METRICS_TOKEN, settings.ADMIN_TOKEN].filter((token) => token !== undefined),
    inFlight: {
      data: newLane(),
      session: newLane(),
      admin: newLane(),
      control: newLane(),
      validator: newLane(),
      unproven: newStrangers(),
      anonymous: newStrangers(),
    },
    stallTime: settings.STALL_SECONDS * SECOND,
    stopping,
    memoryUsage,
  };
}
