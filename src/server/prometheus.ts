// Prometheus's text format: https://prometheus.io/docs/instrumenting/exposition_formats/
// prom-client is not used because it loads cluster, fs and v8, which a Worker does not have.

/** Label values are not escaped, so they must be our own constants and never text from a client. */
type Labels = Readonly<Record<string, string>>;

export interface Sample {
  readonly suffix?: "_bucket" | "_sum" | "_count";
  readonly labels?: Labels;
  readonly value: number;
}

export interface Family {
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  readonly samples: readonly Sample[];
}

export const PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8";

/** A counter with one label. All its series are created up front, so no request can add one. */
export class Counter<Value extends string> {
  readonly #label: string;
  readonly #counts: Map<string, number>;

  constructor(label: string, values: readonly Value[]) {
    this.#label = label;
    this.#counts = new Map(values.map((value) => [value, 0]));
  }

  add(value: Value): void {
    const count = this.#counts.get(value);
    if (count !== undefined) this.#counts.set(value, count + 1);
  }

  samples(labels: Labels = {}): Sample[] {
    return [...this.#counts].map(([name, value]) => ({ labels: { ...labels, [this.#label]: name }, value }));
  }
}

export class Histogram {
  readonly #buckets: { readonly bound: number; count: number }[];
  #sum = 0;

  /** `bounds` must be in ascending order. */
  constructor(bounds: readonly number[]) {
    this.#buckets = [...bounds, Number.POSITIVE_INFINITY].map((bound) => ({ bound, count: 0 }));
  }

  observe(value: number): void {
    const bucket = this.#buckets.find(({ bound }) => value <= bound);
    if (bucket) bucket.count++;
    this.#sum += value;
  }

  samples(labels: Labels): Sample[] {
    let total = 0;
    const buckets = this.#buckets.map(({ bound, count }): Sample => {
      total += count;
      return { suffix: "_bucket", labels: { ...labels, le: numberText(bound) }, value: total };
    });
    return [...buckets, { suffix: "_sum", labels, value: this.#sum }, { suffix: "_count", labels, value: total }];
  }
}

export function prometheusText(families: readonly Family[]): string {
  const lines = families.flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${type}`,
    ...samples.map(
      ({ suffix = "", labels = {}, value }) => `${name}${suffix}${labelText(labels)} ${numberText(value)}`,
    ),
  ]);
  return `${lines.join("\n")}\n`;
}

function labelText(labels: Labels): string {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${value}"`);
  return pairs.length === 0 ? "" : `{${pairs.join(",")}}`;
}

function numberText(value: number): string {
  return value === Number.POSITIVE_INFINITY ? "+Inf" : String(value);
}
