"""Objects that are written in one request."""

import base64
import hashlib
import zlib

from tour import expect, not_implemented, refused

AWKWARD = "a b+c=d&é%20?.txt"
OTHER_ETAG = '"00000000000000000000000000000000"'


def headers_and_ranges(tour):
    stored = {"ContentType": "text/csv", "CacheControl": "max-age=60", "Metadata": {"colour": "blue"}}
    etag = tour.put(AWKWARD, b"0123456789", **stored)["ETag"]
    expect(etag, f'"{hashlib.md5(b"0123456789").hexdigest()}"')
    head = tour.head(AWKWARD)
    expect({name: head[name] for name in stored}, stored)
    expect(tour.read(AWKWARD, Range="bytes=2-4"), b"234")
    expect(tour.read(AWKWARD, Range="bytes=-3"), b"789")
    with refused(416, "InvalidRange"):
        tour.read(AWKWARD, Range="bytes=10-")
    expect(tour.s3.get_object(**tour.at(AWKWARD), ResponseContentType="text/plain")["ContentType"], "text/plain")
    attributes = tour.s3.get_object_attributes(**tour.at(AWKWARD), ObjectAttributes=["ETag", "ObjectSize"])
    expect((attributes["ETag"], attributes["ObjectSize"]), (etag.strip('"'), 10))


def listings(tour):
    keys = [f"list/{AWKWARD}", "list/b/1", "list/b/2", "list/c"]
    for key in keys:
        tour.put(key, b"")
    expect(tour.keys(Prefix="list/", PaginationConfig={"PageSize": 1}), keys)
    expect(tour.keys(Prefix="list/", StartAfter="list/b/1"), keys[2:])
    page = tour.s3.list_objects_v2(Bucket=tour.bucket, Prefix="list/", Delimiter="/")
    expect([entry["Key"] for entry in page["Contents"]], [keys[0], keys[3]])
    expect(page["CommonPrefixes"], [{"Prefix": "list/b/"}])


def checksums(tour):
    """CRC32C and CRC64NVME are given as the standards' check values, because botocore needs awscrt to compute them."""
    body = b"123456789"
    digests = {
        "ChecksumCRC32": zlib.crc32(body).to_bytes(4, "big"),
        "ChecksumCRC32C": bytes.fromhex("e3069283"),
        "ChecksumCRC64NVME": bytes.fromhex("ae8b14860a799888"),
        "ChecksumSHA1": hashlib.sha1(body).digest(),
        "ChecksumSHA256": hashlib.sha256(body).digest(),
        "ContentMD5": hashlib.md5(body).digest(),
    }
    for name, digest in digests.items():
        checksum = {name: base64.b64encode(digest).decode()}
        tour.put("summed", body, **checksum)
        with refused(400, "BadDigest"):
            tour.put("summed", b"other bytes", **checksum)
        expect(tour.read("summed"), body)
        if name != "ContentMD5":
            expect(tour.head("summed", ChecksumMode="ENABLED")[name], checksum[name])


def conditions(tour):
    etag = tour.put("guarded", b"first", IfNoneMatch="*")["ETag"]
    with refused(412, "PreconditionFailed"):
        tour.put("guarded", b"lost", IfNoneMatch="*")
    with refused(412, "PreconditionFailed"):
        tour.put("guarded", b"lost", IfMatch=OTHER_ETAG)
    with refused(412, "PreconditionFailed"):
        tour.read("guarded", IfMatch=OTHER_ETAG)
    with refused(304, "304"):
        tour.read("guarded", IfNoneMatch=etag)
    expect(tour.read("guarded", IfMatch=etag), b"first")
    tour.put("guarded", b"second", IfMatch=etag)
    expect(tour.read("guarded"), b"second")


def appends(tour):
    tour.put("log", b"one,")
    if tour.on_r2:
        with not_implemented():
            tour.put("log", b"two", WriteOffsetBytes=4)
        expect(tour.read("log"), b"one,")
        return
    expect(tour.put("log", b"two", WriteOffsetBytes=4)["Size"], 7)
    with refused(400, "InvalidWriteOffset"):
        tour.put("log", b"late", WriteOffsetBytes=4)
    expect(tour.read("log"), b"one,two")


def copies(tour):
    tour.put(AWKWARD, b"original", Metadata={"colour": "blue"})
    copy = {**tour.at("copy"), "CopySource": tour.at(AWKWARD)}
    with refused(412, "PreconditionFailed"):
        tour.s3.copy_object(**copy, CopySourceIfMatch=OTHER_ETAG)
    tour.s3.copy_object(**copy, IfNoneMatch="*")
    expect((tour.read("copy"), tour.head("copy")["Metadata"]), (b"original", {"colour": "blue"}))
    tour.s3.copy_object(**copy, MetadataDirective="REPLACE", Metadata={"shape": "round"})
    expect((tour.read("copy"), tour.head("copy")["Metadata"]), (b"original", {"shape": "round"}))


def renames(tour):
    tour.put("rename/old", b"renamed")
    rename = {**tour.at("rename/new"), "RenameSource": "rename/old"}
    if tour.on_r2:
        with not_implemented():
            tour.s3.rename_object(**rename)
        expect(tour.keys(Prefix="rename/"), ["rename/old"])
        return
    with refused(412, "PreconditionFailed"):
        tour.s3.rename_object(**rename, SourceIfMatch=OTHER_ETAG)
    tour.s3.rename_object(**rename, DestinationIfNoneMatch="*")
    expect(tour.keys(Prefix="rename/"), ["rename/new"])
    expect(tour.read("rename/new"), b"renamed")


def deletes(tour):
    etag = tour.put("doomed", b"still here")["ETag"]
    with not_implemented() if tour.on_r2 else refused(412, "PreconditionFailed"):
        tour.s3.delete_object(**tour.at("doomed"), IfMatch=OTHER_ETAG)
    expect(tour.read("doomed"), b"still here")
    tour.s3.delete_object(**tour.at("doomed"), **({} if tour.on_r2 else {"IfMatch": etag}))
    with refused(404, "NoSuchKey"):
        tour.read("doomed")


STOPS = [headers_and_ranges, listings, checksums, conditions, appends, copies, renames, deletes]
