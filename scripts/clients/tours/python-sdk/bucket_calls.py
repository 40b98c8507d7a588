"""The bucket's life and settings. The session reads a setting, and only the long-lived key writes one."""

import json

from tour import expect, not_implemented, refused

NAMED_KEY = "tour"


def directory_buckets(tour):
    return [bucket["Name"] for bucket in tour.s3.list_directory_buckets()["Buckets"]]


def create(tour):
    configuration = {
        "Location": {"Type": "AvailabilityZone", "Name": "local-az1"},
        "Bucket": {"Type": "Directory", "DataRedundancy": "SingleAvailabilityZone"},
    }
    tour.s3.create_bucket(Bucket=tour.bucket, CreateBucketConfiguration=configuration)
    expect(tour.s3.head_bucket(Bucket=tour.bucket)["BucketLocationName"], "local-az1")
    expect(tour.bucket in directory_buckets(tour), True)


def policy(tour):
    statement = {
        "Effect": "Allow",
        "Principal": {"AWS": "arn:aws:iam::111122223333:root"},
        "Action": "s3express:CreateSession",
        "Resource": f"arn:aws:s3express:{tour.s3.meta.region_name}:000000000000:bucket/{tour.bucket}",
    }
    document = {"Version": "2012-10-17", "Statement": [statement]}
    with refused(403, "AccessDenied"):
        tour.s3.put_bucket_policy(Bucket=tour.bucket, Policy=json.dumps(document))
    tour.s3_with_key.put_bucket_policy(Bucket=tour.bucket, Policy=json.dumps(document))
    expect(json.loads(tour.s3.get_bucket_policy(Bucket=tour.bucket)["Policy"]), document)
    tour.s3_with_key.delete_bucket_policy(Bucket=tour.bucket)
    with refused(404, "NoSuchBucketPolicy"):
        tour.s3.get_bucket_policy(Bucket=tour.bucket)


def cors(tour):
    rules = [{"AllowedOrigins": ["https://app.example.com"], "AllowedMethods": ["GET", "PUT"], "MaxAgeSeconds": 600}]
    tour.s3_with_key.put_bucket_cors(Bucket=tour.bucket, CORSConfiguration={"CORSRules": rules})
    expect(tour.s3.get_bucket_cors(Bucket=tour.bucket)["CORSRules"], rules)
    tour.s3_with_key.delete_bucket_cors(Bucket=tour.bucket)
    with refused(404, "NoSuchCORSConfiguration"):
        tour.s3.get_bucket_cors(Bucket=tour.bucket)


def default_algorithm(tour):
    [rule] = tour.s3.get_bucket_encryption(Bucket=tour.bucket)["ServerSideEncryptionConfiguration"]["Rules"]
    return rule["ApplyServerSideEncryptionByDefault"]["SSEAlgorithm"]


def encryption(tour):
    expect(tour.put("secret", b"under the master key")["ServerSideEncryption"], "AES256")
    rule = {"ApplyServerSideEncryptionByDefault": {"SSEAlgorithm": "aws:kms", "KMSMasterKeyID": NAMED_KEY}}
    setting = {"Bucket": tour.bucket, "ServerSideEncryptionConfiguration": {"Rules": [rule]}}
    if tour.on_r2:
        with not_implemented():
            tour.s3_with_key.put_bucket_encryption(**setting)
        expect(default_algorithm(tour), "AES256")
        return

    tour.s3_with_key.put_bucket_encryption(**setting)
    expect(default_algorithm(tour), "aws:kms")
    tour.put("secret", b"under the named key")
    head = tour.head("secret")
    expect((head["ServerSideEncryption"], head["BucketKeyEnabled"]), ("aws:kms", True))
    expect(head["SSEKMSKeyId"].split(":")[-1], f"key/{NAMED_KEY}")
    with refused(400, "InvalidArgument"):
        tour.put("secret", b"an override", ServerSideEncryption="AES256")
    tour.s3_with_key.delete_bucket_encryption(Bucket=tour.bucket)
    expect(default_algorithm(tour), "AES256")
    expect(tour.read("secret"), b"under the named key")


def delete(tour):
    with refused(409, "BucketNotEmpty"):
        tour.s3.delete_bucket(Bucket=tour.bucket)
    objects = [{"Key": key} for key in tour.keys()]
    expect(tour.s3.delete_objects(Bucket=tour.bucket, Delete={"Objects": objects})["Deleted"], objects)
    tour.s3.delete_bucket(Bucket=tour.bucket)
    expect(tour.bucket in directory_buckets(tour), False)


STOPS = [policy, cors, encryption]
