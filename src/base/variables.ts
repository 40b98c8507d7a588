export const VARIABLE_PREFIX = "BUCKETPASS_";
export const DEFAULT_DATA_DIR = ".bucketpass";
export type Environment = Readonly<Record<string, unknown>>;
