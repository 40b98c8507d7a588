#!/usr/bin/env bash
# The aws CLI's file commands on a directory bucket, with no setting beyond an endpoint, a region and a key.
source "$(dirname "$0")/common.bash"

bucket=tour-aws-$$-$RANDOM--local-az1--x-s3
remote=s3://$bucket

s3() {
  aws s3 "$@" --only-show-errors
}

# The CLI itself refuses `mb` on a directory bucket.
aws s3api create-bucket --bucket "$bucket" >/dev/null

s3 cp --recursive sent "$remote/files"
s3 cp --recursive "$remote/files" received
diff --recursive sent received

s3 mv "$remote/files/large.bin" "$remote/moved.bin"
url=$(aws s3 presign "$remote/moved.bin")
[[ $url == *X-Amz-S3session-Token=* ]] || fail "the presigned URL holds no session."
fetch "$url" --fail --dump-header headers | cmp - sent/large.bin
grep --quiet --ignore-case '^etag: ".*-2"' headers || fail "the large file was not moved in two parts."

deleted=$(aws s3 rm --recursive "$remote" | sed "s|^delete: $remote/||" | LC_ALL=C sort)
expect "what was left to delete" "$deleted" \
  "$(printf '%s\n' files/changed.txt files/empty "files/$awkward" files/removed.txt moved.bin)"
aws s3api delete-bucket --bucket "$bucket"

echo "aws CLI: cp in parts both ways, mv, presign and rm."
