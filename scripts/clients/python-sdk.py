#!/usr/bin/env python3
"""Puts, lists and gets an object with boto3, which opens its own session. Usage: python-sdk.py [BUCKET]

It takes the AWS_* variables of demo.env.
"""

import os
import sys
import uuid

import boto3

if not os.environ.get("AWS_ENDPOINT_URL"):
    sys.exit("AWS_ENDPOINT_URL is not set. For the demo: set -a; . .bucketpass/demo.env; set +a")

bucket = sys.argv[1] if len(sys.argv) > 1 else "demo--local-az1--x-s3"
key = f"bucketpass-clients/boto3-{uuid.uuid4()}.txt"
text = b"Written by boto3."
s3 = boto3.client("s3")

s3.put_object(Bucket=bucket, Key=key, Body=text)
try:
    listed = [entry["Key"] for entry in s3.list_objects_v2(Bucket=bucket, Prefix=key).get("Contents", [])]
    if listed != [key]:
        sys.exit(f"boto3: the listing has {listed}, and not {key}.")
    if s3.get_object(Bucket=bucket, Key=key)["Body"].read() != text:
        sys.exit("boto3: the object does not hold what was written.")
finally:
    s3.delete_object(Bucket=bucket, Key=key)

print(f"boto3: put, listed and got {key}.")
