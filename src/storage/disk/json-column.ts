export function toJsonColumn(value: object | undefined): string | null {
  return value === undefined ? null : JSON.stringify(value);
}

export function fromJsonColumn<Value>(column: string | null): Value | undefined {
  return column === null ? undefined : JSON.parse(column);
}
