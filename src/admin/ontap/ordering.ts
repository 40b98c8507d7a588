import * as v from "valibot";
import { ServiceError } from "../../base/errors.ts";
import { COLUMN_NAMES, COLUMNS, type ColumnName, compareValues, type Value, valueIn } from "./columns.ts";
import type { Holder } from "./records.ts";

/** Where a record stands in a listing: its value in each column of the order. */
export type Position = readonly Value[];

const Position = v.pipe(v.string(), v.parseJson(), v.array(v.nullable(v.union([v.string(), v.number()]))));

/** The `order_by` parameter. The name always has the last word, so that no two records tie. */
export class Ordering {
  readonly #steps: { readonly name: ColumnName; readonly direction: 1 | -1 }[];

  constructor(orderBy: string | undefined) {
    this.#steps = [...(orderBy?.split(",") ?? []), "name"].map((step) => {
      const [, written, direction] = /^(\S+)(?: +(asc|desc))?$/.exec(step.trim()) ?? [];
      const name = COLUMN_NAMES.find((known) => known === written);
      if (name) return { name, direction: direction === "desc" ? -1 : 1 };
      const message = `"order_by" in the query must list some of ${COLUMN_NAMES.join(", ")}, each with or without asc or desc.`;
      throw new ServiceError("InvalidArgument", message);
    });
  }

  /** Whether this is the order in which the directory gives users. */
  get isByName(): boolean {
    const [first] = this.#steps;
    return first?.name === "name" && first.direction === 1;
  }

  positionOf(holder: Holder): Position {
    return this.#steps.map(({ name }) => valueIn(COLUMNS[name], holder));
  }

  compare(left: Position, right: Position): number {
    for (const [index, { direction }] of this.#steps.entries()) {
      const order = compareValues(left[index] ?? null, right[index] ?? null);
      if (order !== 0) return order * direction;
    }
    return 0;
  }

  /** A page goes on from a position and not from a count, so users who come and go shift nothing. */
  toCursor(position: Position): string {
    return Buffer.from(JSON.stringify(position)).toString("base64url");
  }

  fromCursor(cursor: string): Position {
    const result = v.safeParse(Position, Buffer.from(cursor, "base64url").toString());
    if (result.success && result.output.length === this.#steps.length) return result.output;
    throw new ServiceError("InvalidArgument", '"start" in the query must be as _links.next gave it.');
  }
}
