import { ServiceError } from "../../base/errors.ts";
import { describeError } from "../../base/log.ts";
import type { UpstreamClient } from "../upstream/client.ts";
import { UPSTREAM_FEATURES, type UpstreamFeature } from "../upstream/config.ts";
import {
  probeAppend,
  probeBasics,
  probeChecksums,
  probeConditionalComplete,
  probeConditionalDelete,
  probeEncryption,
  probeParts,
  probePutIfAbsent,
  probePutIfMatch,
  probeRename,
} from "./probes.ts";
import { Scratch, Shortfall, type Verdict } from "./scratch.ts";
import { probeChecksumTrailers, probeEncodedObjects, probeLongWrites } from "./transfers.ts";

/** A probe returns only if a faulty request was turned down and a sound one took effect. */
type Probe = (scratch: Scratch) => Promise<void>;

const PROBES: Record<string, Probe> = {
  putIfAbsent: probePutIfAbsent,
  putIfMatch: probePutIfMatch,
  conditionalDelete: probeConditionalDelete,
  conditionalComplete: probeConditionalComplete,
  checksums: probeChecksums,
  checksumTrailers: probeChecksumTrailers,
  encryption: probeEncryption,
  encodedObjects: probeEncodedObjects,
  longWrites: probeLongWrites,
  append: probeAppend,
  rename: probeRename,
  parts: probeParts,
};

/** What no setting turns off, and what it means if the upstream falls short of it. */
const ALWAYS_NEEDED: Record<string, string> = {
  encodedObjects: "Objects with Content-Encoding: gzip cannot be read from this upstream.",
  longWrites:
    "Bodies over 64 KiB cannot be written with these settings. A bucket with a default Object Lock retention needs " +
    "the feature checksumTrailers.",
};

/** No request can show what an upstream does unasked and without saying so. This stays the operator's word. */
const BEYOND_PROBING: UpstreamFeature = "alwaysEncrypted";

export interface Finding {
  readonly feature: string;
  readonly verdict: Verdict;
  /** Why it is not honoured. */
  readonly detail: string | null;
  /** Whether the settings have it on. It is `null` if no setting does: the store never forwards it. */
  readonly enabled: boolean | null;
}

export interface Report {
  readonly findings: readonly Finding[];
  /** The value for BUCKETPASS_UPSTREAM_FEATURES. There is none unless every probe that bears on it came to an end. */
  readonly features: string | null;
  /** What the operator must see to. */
  readonly problems: readonly string[];
}

/** Tries each feature on the upstream, and removes what that wrote. The signal stops it after the probe in hand. */
export async function examine(client: UpstreamClient, signal: AbortSignal): Promise<Report> {
  const scratch = new Scratch(client);
  const configured: ReadonlySet<string> = client.config.features;
  const findings: Finding[] = [];
  const problems: string[] = [];

  const basics = await attempt(probeBasics, scratch);
  if (basics.detail !== null) {
    problems.push(
      `The upstream cannot be used: ${basics.detail}. Check its endpoint, region and bucket, and that the key may write there.`,
    );
  }
  for (const [feature, probe] of Object.entries(PROBES)) {
    if (basics.detail !== null || signal.aborted) break;
    const enabled = isSetting(feature) ? configured.has(feature) : feature in ALWAYS_NEEDED || null;
    findings.push({ feature, ...(await attempt(probe, scratch)), enabled });
  }

  const isComplete = findings.length === Object.keys(PROBES).length;
  if (signal.aborted && !isComplete) problems.push("The probes were interrupted.");
  problems.push(...findings.flatMap(problemsOf));
  // With a wrong address or key the clean-up fails like all else, and a word about it would only mislead.
  if (!(await scratch.clear()) && !scratch.isUntouched) {
    const lock = scratch.retainedUntil ? ` Object Lock keeps its old versions until ${scratch.retainedUntil}.` : "";
    problems.push(`Cannot confirm that nothing is left under ${scratch.prefix} in ${client.config.bucket}.${lock}`);
  }
  return { findings, features: isComplete ? featuresToUse(findings, configured) : null, problems };
}

async function attempt(probe: Probe, scratch: Scratch): Promise<Pick<Finding, "verdict" | "detail">> {
  try {
    await probe(scratch);
    return { verdict: "honoured", detail: null };
  } catch (error) {
    if (error instanceof Shortfall) return { verdict: error.verdict, detail: error.message };
    // The store's errors are worded for its clients, and keep what an operator needs in their cause.
    const cause = error instanceof ServiceError ? (error.cause ?? error) : error;
    return { verdict: "unknown", detail: describeError(cause).replace(/\.$/, "") };
  }
}

function isSetting(feature: string): boolean {
  return UPSTREAM_FEATURES.some((name) => name === feature);
}

function problemsOf({ feature, verdict, enabled }: Finding): string[] {
  if (verdict === "unknown") return [`The probe of ${feature} came to no result. Run it again.`];
  return enabled && verdict !== "honoured"
    ? [ALWAYS_NEEDED[feature] ?? `The settings enable ${feature}, and the upstream does not honour it.`]
    : [];
}

function featuresToUse(findings: readonly Finding[], configured: ReadonlySet<string>): string | null {
  const settable = findings.filter(({ feature }) => isSetting(feature));
  if (settable.some(({ verdict }) => verdict === "unknown")) return null;
  const honoured = settable.filter(({ verdict }) => verdict === "honoured").map(({ feature }) => feature);
  if (configured.has(BEYOND_PROBING)) honoured.push(BEYOND_PROBING);
  return honoured.join(",") || "none";
}
