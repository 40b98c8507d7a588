"""URLs and forms that boto3 signs with its session, used by a client that has no credentials."""

import urllib3
from tour import expect

stranger = urllib3.PoolManager(retries=False, timeout=60)


def urls(tour):
    put, get = (tour.s3.generate_presigned_url(call, tour.at("by url+é")) for call in ["put_object", "get_object"])
    expect("X-Amz-S3session-Token=" in put, True)
    expect(stranger.request("PUT", put, body=b"through a URL").status, 200)
    expect(tour.read("by url+é"), b"through a URL")
    expect(stranger.request("GET", get).data, b"through a URL")
    expect(stranger.request("DELETE", get).status, 403)


def forms(tour):
    conditions = [["content-length-range", 1, 20]]
    form = tour.s3.generate_presigned_post(tour.bucket, "forms/${filename}", Conditions=conditions)
    expect("X-Amz-S3session-Token" in form["fields"], True)

    def post(content):
        return stranger.request("POST", form["url"], fields={**form["fields"], "file": ("note.txt", content)}).status

    expect(post(b"through a form"), 204)
    expect(post(b"more than the form's twenty bytes"), 400)
    expect(tour.read("forms/note.txt"), b"through a form")


STOPS = [urls, forms]
