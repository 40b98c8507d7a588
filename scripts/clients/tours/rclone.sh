#!/usr/bin/env bash
# rclone on an ordinary bucket name, signing with the long-lived key.
source "$(dirname "$0")/common.bash"

bucket=tour-rclone-$$-$RANDOM
remote=bucketpass:$bucket

cat >rclone.conf <<END
[bucketpass]
type = s3
provider = Other
endpoint = $AWS_ENDPOINT_URL
region = $AWS_REGION
access_key_id = $AWS_ACCESS_KEY_ID
secret_access_key = $AWS_SECRET_ACCESS_KEY
END

# The cut-offs make a small file go in parts. Without retries, a wrong answer cannot hide behind a second try.
rclone() {
  command rclone --config rclone.conf --s3-upload-cutoff 5M --s3-copy-cutoff 5M --retries 1 --low-level-retries 1 "$@"
}

# expect_files FOLDER: the folder in the bucket holds the bytes that were sent, and nothing else.
expect_files() {
  rm -rf received
  rclone copy "$remote/$1" received
  diff --recursive sent received
}

rclone mkdir "$remote"
rclone copy sent "$remote/files"
rclone check --quiet sent "$remote/files"
expect_files files
# rclone keeps the MD5 of an object in parts as metadata. Were that lost, `check` would pass on the size alone.
expect "the large file's MD5" "$(rclone md5sum "$remote/files/large.bin")" "$(cd sent && md5sum large.bin)"

change_files
# For a new time on the same bytes, rclone copies the object onto itself.
touch --date "2020-02-02 02:02:02" "sent/$awkward"
rclone sync sent "$remote/files"
expect_files files
expect "the file's time" "$(rclone lsf --format t "$remote/files/$awkward")" "2020-02-02 02:02:02"

rclone copy --verbose --log-file copy.log "$remote/files" "$remote/copies" || fail "$(cat copy.log)"
expect "the number of server-side copies" "$(grep --count 'Copied (server-side copy)' copy.log)" 5
expect_files copies

rclone purge "$remote/copies"
expect "the listing" "$(rclone lsf "$remote")" files/
buckets_before=$(rclone lsf bucketpass:)
rclone purge "$remote"
buckets_after=$(rclone lsf bucketpass:)
[[ $buckets_before == *"$bucket/"* && $buckets_after != *"$bucket/"* ]] || fail "the purge did not delete the bucket."

echo "rclone: mkdir, copy in parts, check, sync, server-side copy and purge."
