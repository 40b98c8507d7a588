import { describe, expect, test } from "vitest";
import { ask, HOME } from "./helpers.js";

const NOON = Date.UTC(2030, 0, 1, 12);
const ALICE_ARN = `arn:aws:iam::${HOME}:user/alice`;

function holds(Condition, conditions) {
  return ask({ user: [{ Condition }], conditions }).allowed;
}

describe.each([
  // Operator, key, policy value, a request value that satisfies it, and one that does not.
  ["StringEquals", "aws:username", "alice", "alice", "Alice"],
  ["StringEquals", "bucketpass:Prefix", "a*?", "a*?", "abc"],
  ["StringEquals", "aws:PrincipalAccount", Number(HOME), HOME, "0"],
  ["StringEquals", "aws:username", ["alice", "bob"], "bob", "carol"],
  ["StringNotEquals", "aws:username", ["alice", "bob"], "carol", "bob"],
  ["StringEqualsIgnoreCase", "s3express:SessionMode", "READONLY", "ReadOnly", "ReadWrite"],
  ["StringNotEqualsIgnoreCase", "aws:username", "ALICE", "bob", "Alice"],
  ["StringLike", "bucketpass:Prefix", "a/*", "a/b/", "a-b/"],
  ["StringLike", "bucketpass:Prefix", "${*}${?}${$}", "*?$", "ab$"],
  ["StringNotLike", "aws:PrincipalArn", "*/b?b", ALICE_ARN, "x/bob"],
  ["ArnEquals", "aws:PrincipalArn", "arn:aws:iam::*:user/a*", ALICE_ARN, `arn:aws:iam::${HOME}:user/bob`],
  ["ArnLike", "aws:PrincipalArn", "arn:aws:iam::*:user/alice", ALICE_ARN, `arn:aws:iam::${HOME}:x:user/alice`],
  ["ArnLike", "aws:PrincipalArn", "arn:aws:iam:*", ALICE_ARN, "alice"],
  ["ArnNotEquals", "aws:PrincipalArn", ALICE_ARN, `${ALICE_ARN}2`, ALICE_ARN],
  ["ArnNotLike", "aws:PrincipalArn", `arn:aws:iam::${HOME}:*`, "arn:aws:iam::0:user/alice", ALICE_ARN],
  ["NumericEquals", "s3express:signatureAge", 0, 0, 1],
  ["NumericNotEquals", "s3express:signatureAge", "10", 9, 10],
  ["NumericLessThan", "s3express:signatureAge", "10", 9, 10],
  ["NumericLessThanEquals", "s3express:signatureAge", 10, 10, 11],
  ["NumericGreaterThan", "s3express:signatureAge", 10, 11, 10],
  ["NumericGreaterThanEquals", "s3express:signatureAge", 10, 10, 9],
  ["DateEquals", "aws:CurrentTime", "2030-01-01T14:00+02:00", NOON, NOON + 1],
  ["DateNotEquals", "aws:CurrentTime", NOON / 1000, NOON + 1, NOON],
  ["DateLessThan", "aws:CurrentTime", "2030-01-01T12:00:00Z", NOON - 1, NOON],
  ["DateLessThanEquals", "aws:CurrentTime", "2030-01-01T12:00:00.001Z", NOON + 1, NOON + 2],
  ["DateGreaterThan", "aws:CurrentTime", String(NOON / 1000), NOON + 1, NOON],
  ["DateGreaterThanEquals", "aws:CurrentTime", "2030-01-01", Date.UTC(2030, 0), Date.UTC(2030, 0) - 1],
  ["Bool", "aws:SecureTransport", true, true, false],
  ["Bool", "aws:SecureTransport", "false", false, true],
  ["IpAddress", "aws:SourceIp", "10.0.0.0/8", "::ffff:10.1.2.3", "11.0.0.0"],
  ["IpAddress", "aws:SourceIp", "0.0.0.0/0", "1.2.3.4", "unknown"],
  ["NotIpAddress", "aws:SourceIp", ["10.0.0.0/8", "2001:db8::/32"], "2001:db9::1", "2001:db8::1"],
])("%s %s %j", (operator, key, expected, satisfying, failing) => {
  const plain = { [operator]: { [key]: expected } };
  const ifExists = { [`${operator}IfExists`]: { [key]: expected } };

  test("compares a present key, with or without IfExists", () => {
    for (const condition of [plain, ifExists]) {
      expect(holds(condition, { [key]: satisfying })).toBe(true);
      expect(holds(condition, { [key]: failing })).toBe(false);
    }
  });

  test("holds on a missing key only if negated or with IfExists", () => {
    expect(holds(plain, {})).toBe(operator.includes("Not"));
    expect(holds(ifExists, { [key]: undefined })).toBe(true);
  });
});

test.each([
  [true, undefined, true],
  [true, "", false],
  ["false", undefined, false],
  ["false", "a/", true],
])("Null %j on the prefix %j is %s", (expected, prefix, result) => {
  expect(holds({ Null: { "bucketpass:Prefix": expected } }, { "bucketpass:Prefix": prefix })).toBe(result);
});

test("every operator and every key must hold", () => {
  const condition = {
    StringEquals: { "AWS:USERNAME": "alice", "s3express:SessionMode": "ReadOnly" },
    Bool: { "aws:SecureTransport": true },
  };
  const values = { "aws:username": "alice", "s3express:SessionMode": "ReadOnly", "aws:SecureTransport": true };
  expect(holds(condition, values)).toBe(true);
  for (const key of Object.keys(values)) expect(holds(condition, { ...values, [key]: undefined })).toBe(false);
});

test.each([
  ["StringLike", "home/${aws:username}/*", "alice", "home/alice/x/", true],
  ["StringLike", "home/${AWS:UserName}/*", "alice", "home/alice2/", false],
  ["StringLike", "home/${aws:username}/*", "*", "home/alice/", false],
  ["StringLike", "home/${aws:username}/*", "*", "home/*/", true],
  ["StringLike", "${aws:username}*", undefined, "undefined", false],
  ["StringNotLike", "${aws:username}*", undefined, "a", true],
  ["StringEqualsIgnoreCase", "${aws:username}/", "Alice", "aLICE/", true],
  ["StringEqualsIgnoreCase", "${aws:username}/", undefined, "/", false],
])("%s %s for the user %s on %s is %s", (operator, expected, username, prefix, result) => {
  const values = { "aws:username": username, "bucketpass:Prefix": prefix };
  expect(holds({ [operator]: { "bucketpass:Prefix": expected } }, values)).toBe(result);
});

test("variables work inside an ARN", () => {
  const condition = { ArnEquals: { "aws:PrincipalArn": "arn:aws:iam::${aws:PrincipalAccount}:user/${aws:username}" } };
  const values = { "aws:PrincipalArn": ALICE_ARN, "aws:PrincipalAccount": HOME, "aws:username": "alice" };
  expect(holds(condition, values)).toBe(true);
  expect(holds(condition, { ...values, "aws:username": "bob" })).toBe(false);
});
