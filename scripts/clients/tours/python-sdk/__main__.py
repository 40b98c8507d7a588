"""Every zonal operation and bucket setting with boto3, on a directory bucket that it creates and deletes.

Usage: python3 -B python-sdk disk|r2

It takes the AWS_* variables of demo.env, with the key of a user who may create buckets named tour-* and use the named
key "tour". What a store declares that it cannot do must be answered with 501.
"""

import os
import sys

import bucket_calls
import multipart
import objects
import presigned
from tour import Tour, expect

ZONAL_OPERATIONS = {
    "AbortMultipartUpload",
    "CompleteMultipartUpload",
    "CopyObject",
    "CreateMultipartUpload",
    "CreateSession",
    "DeleteObject",
    "DeleteObjects",
    "GetObject",
    "GetObjectAttributes",
    "HeadBucket",
    "HeadObject",
    "ListMultipartUploads",
    "ListObjectsV2",
    "ListParts",
    "PutObject",
    "RenameObject",
    "UploadPart",
    "UploadPartCopy",
}
SIGNED_WITH_THE_KEY = {"CreateSession", "CopyObject", "UploadPartCopy"}

if sys.argv[1:] not in (["disk"], ["r2"]) or not os.environ.get("AWS_ENDPOINT_URL"):
    sys.exit(__doc__)

tour = Tour(store=sys.argv[1])
bucket_calls.create(tour)
for stop in [*objects.STOPS, *multipart.STOPS, *presigned.STOPS, *bucket_calls.STOPS]:
    stop(tour)
bucket_calls.delete(tour)

expect(ZONAL_OPERATIONS - tour.signed_with_session, SIGNED_WITH_THE_KEY)
expect(SIGNED_WITH_THE_KEY - tour.signed_with_key, set())
print(f"boto3: all {len(ZONAL_OPERATIONS)} zonal operations, transfers, presigning and bucket settings.")
