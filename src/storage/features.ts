import { ServiceError } from "../base/errors.ts";

/** What not every store can do safely, in the words that a refusal uses for it. */
const FEATURES = {
  append: "appending to an object",
  rename: "RenameObject",
  putIfAbsent: "If-None-Match on a write",
  putIfMatch: "If-Match on a write",
  conditionalDelete: "conditions on a delete",
  conditionalComplete: "conditions on CompleteMultipartUpload",
  parts: "reading an object by its parts",
  encryption: "server-side encryption",
  kms: "encryption with aws:kms",
} as const;

export type Feature = keyof typeof FEATURES;

export const ALL_FEATURES: ReadonlySet<Feature> = new Set(Object.keys(FEATURES) as Feature[]);

export function unsupported(storeName: string, feature: Feature): ServiceError {
  return new ServiceError("NotImplemented", `The ${storeName} store does not support ${FEATURES[feature]}.`);
}

export function requireFeature(store: { name: string; features: ReadonlySet<Feature> }, feature: Feature): void {
  if (!store.features.has(feature)) throw unsupported(store.name, feature);
}
