import fc from "fast-check";

const OTHER_ETAG = "f".repeat(32);
const FAILED = "PreconditionFailed";

/** Each gives the conditions to send about an object, which may be missing, and the refusal that they must meet. */
const CONDITIONS = {
  none: () => ({}),
  absent: (object) => ({ conditions: { ifNoneMatch: ["*"] }, refusal: object && FAILED }),
  sameEtag: (object) => ({ conditions: { ifMatch: [object?.etag ?? OTHER_ETAG] }, refusal: !object && "NoSuchKey" }),
  otherEtag: (object) => ({ conditions: { ifMatch: [OTHER_ETAG] }, refusal: object ? FAILED : "NoSuchKey" }),
  sameSize: (object) => ({ conditions: { ifSize: object?.bytes.length ?? 0 } }),
  otherSize: (object) => ({ conditions: { ifSize: (object?.bytes.length ?? 0) + 1 }, refusal: object && FAILED }),
};

/** Takes the names of conditions by the feature that they need. Gives "none" more often than not. */
export function anyCondition(features, namesByFeature) {
  const names = Object.entries(namesByFeature).flatMap(([feature, group]) => (features.has(feature) ? group : []));
  return fc.constantFrom("none", ...names.flatMap((name) => ["none", name]));
}

export function conditionOn(object, name) {
  return CONDITIONS[name](object);
}
