import type { AuditRecord } from "../auth/audit.ts";
import { type ErrorCode, errorCodes, isOurFault, ServiceError } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import { OPERATIONS } from "../s3/operations/table.ts";
import { STS_ACTIONS } from "../sts/serve.ts";
import { Counter, type Family, Histogram } from "./prometheus.ts";

/** The `operation` labels of the server's own routes. */
const OWN_OPERATIONS = ["Admin", "Status", "ValidatorCall"] as const;
export type OwnOperation = (typeof OWN_OPERATIONS)[number];

const OUTCOMES = ["ok", "refused", "failed"] as const;
const DURATION_BOUNDS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 5, 30];

type Outcome = (typeof OUTCOMES)[number];

/** The counters and histograms of this process since it started. */
export class Metrics {
  /** For a request that ends before its sender and its operation are known. */
  readonly #unknown = newTally();
  readonly #byOperation = new Map<unknown, Tally>([["Unknown", this.#unknown]]);
  readonly #errors = new Counter<ErrorCode>("code", errorCodes());
  readonly #sessions = new Counter<string>("operation", ["CreateSession", "AssumeRole", "AssumeRoleWithWebIdentity"]);
  readonly #reviews = new Counter("outcome", OUTCOMES);

  constructor() {
    const operations = [...OPERATIONS.map(({ name }) => name), ...STS_ACTIONS, ...OWN_OPERATIONS, "Relayed"];
    for (const operation of operations) this.#byOperation.set(operation, newTally());
  }

  countRequest(own: OwnOperation | undefined, audit: AuditRecord, error: ServiceError | undefined, took: number): void {
    const operation = own ?? (audit.relayed ? "Relayed" : audit.operation);
    const { outcomes, durations } = this.#byOperation.get(operation) ?? this.#unknown;
    outcomes.add(error ? outcomeOfFailure(error) : "ok");
    durations.observe(took / SECOND);
    if (error) this.#errors.add(error.code);
    else if (audit.event === "session") this.#sessions.add(String(operation));
  }

  countReview(error?: unknown): void {
    this.#reviews.add(error === undefined ? "ok" : outcomeOfFailure(error));
  }

  families(): Family[] {
    const tallies = [...this.#byOperation].map(([name, tally]) => ({ labels: { operation: String(name) }, ...tally }));
    return [
      {
        name: "bucketpass_requests_total",
        type: "counter",
        help: "Requests that were answered.",
        samples: tallies.flatMap(({ labels, outcomes }) => outcomes.samples(labels)),
      },
      {
        name: "bucketpass_request_errors_total",
        type: "counter",
        help: "Requests that were answered with an error.",
        samples: this.#errors.samples(),
      },
      {
        name: "bucketpass_request_duration_seconds",
        type: "histogram",
        help: "From a request's headers to those of its reply.",
        samples: tallies.flatMap(({ labels, durations }) => durations.samples(labels)),
      },
      {
        name: "bucketpass_sessions_issued_total",
        type: "counter",
        help: "Sessions that were handed out.",
        samples: this.#sessions.samples(),
      },
      {
        name: "bucketpass_session_reviews_total",
        type: "counter",
        help: "Sessions that were evaluated again on the slow path.",
        samples: this.#reviews.samples(),
      },
    ];
  }
}

interface Tally {
  readonly outcomes: Counter<Outcome>;
  readonly durations: Histogram;
}

function newTally(): Tally {
  return { outcomes: new Counter("outcome", OUTCOMES), durations: new Histogram(DURATION_BOUNDS) };
}

function outcomeOfFailure(error: unknown): Outcome {
  return error instanceof ServiceError && !isOurFault(error) ? "refused" : "failed";
}
