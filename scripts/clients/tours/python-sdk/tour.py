"""The client, the bucket and the checks that every stop of the tour uses."""

import contextlib
import os
import uuid
from unittest import mock

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError

MIB = 1024 * 1024
# A wrong answer must not hide behind a second try, and boto3 would wait to send each BadDigest again.
NO_RETRIES = Config(retries={"total_max_attempts": 1})


def expect(actual, expected):
    """Not `assert`, which PYTHONOPTIMIZE would turn off."""
    if actual != expected:
        raise AssertionError(f"Expected {expected!r:.300}, and got {actual!r:.300}.")


@contextlib.contextmanager
def refused(status, code):
    """The answer to a HEAD has no body, so boto3 gives its status as the code."""
    try:
        yield
    except ClientError as error:
        expect((error.response["ResponseMetadata"]["HTTPStatusCode"], error.response["Error"]["Code"]), (status, code))
    else:
        raise AssertionError(f"Expected {status} {code}, and the call succeeded.")


def not_implemented():
    return refused(501, "NotImplemented")


class Tour:
    def __init__(self, store):
        self.on_r2 = store == "r2"
        self.bucket = f"tour-boto3-{uuid.uuid4().hex[:8]}--local-az1--x-s3"
        self.signed_with_session = set()
        self.signed_with_key = set()
        self.s3 = boto3.client("s3", config=NO_RETRIES)
        self.s3.meta.events.register("before-send.s3", self._note_signer)
        with mock.patch.dict(os.environ, AWS_S3_DISABLE_EXPRESS_SESSION_AUTH="true"):
            self.s3_with_key = boto3.Session().client("s3", config=NO_RETRIES)

    def _note_signer(self, request, event_name, **_):
        operations = self.signed_with_session if "x-amz-s3session-token" in request.headers else self.signed_with_key
        operations.add(event_name.split(".")[-1])

    def at(self, key):
        return {"Bucket": self.bucket, "Key": key}

    def put(self, key, body, **options):
        return self.s3.put_object(**self.at(key), Body=body, **options)

    def head(self, key, **options):
        return self.s3.head_object(**self.at(key), **options)

    def read(self, key, **options):
        return self.s3.get_object(**self.at(key), **options)["Body"].read()

    def keys(self, **options):
        pages = self.s3.get_paginator("list_objects_v2").paginate(Bucket=self.bucket, **options)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]
