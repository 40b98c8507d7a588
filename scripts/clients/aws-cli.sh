#!/usr/bin/env bash
# Puts, lists and gets an object with the aws CLI, which opens its own session. Usage: aws-cli.sh [BUCKET]
# It takes the AWS_* variables of demo.env.
set -euo pipefail
: "${AWS_ENDPOINT_URL:?is not set. For the demo: set -a; . .bucketpass/demo.env; set +a}"

fail() {
  echo "aws CLI: $1" >&2
  exit 1
}

bucket=${1:-demo--local-az1--x-s3}
key=bucketpass-clients/aws-cli-$$-$RANDOM.txt
text="Written by the aws CLI."

printf '%s' "$text" | aws s3 cp - "s3://$bucket/$key"
trap 'aws s3 rm --only-show-errors "s3://$bucket/$key"' EXIT

listed=$(aws s3api list-objects-v2 --bucket "$bucket" --prefix "$key" --query 'Contents[].Key' --output text)
[[ $listed == "$key" ]] || fail "the listing has \"$listed\", and not $key."

read_back=$(aws s3 cp "s3://$bucket/$key" -)
[[ $read_back == "$text" ]] || fail "the object does not hold what was written."

echo "aws CLI: put, listed and got $key."
