#!/usr/bin/env bash
# s3cmd on an ordinary bucket name, signing with the long-lived key. Usage: s3cmd.sh [v4|v2]
# For v2, the server needs BUCKETPASS_SIGNATURE_V2=true.
source "$(dirname "$0")/common.bash"

version=${1:-v4}
bucket=tour-s3cmd-$$-$RANDOM
remote=s3://$bucket
host=${AWS_ENDPOINT_URL#*://}

cat >s3cfg <<END
[default]
host_base = $host
host_bucket = $host
use_https = $([[ $AWS_ENDPOINT_URL == https:* ]] && echo True || echo False)
signature_v2 = $([[ $version == v2 ]] && echo True || echo False)
access_key = $AWS_ACCESS_KEY_ID
secret_key = $AWS_SECRET_ACCESS_KEY
END

# s3cmd retries, or carries on, after many a wrong answer. So a warning counts as a failure.
s3cmd() {
  command s3cmd --config s3cfg --no-progress "$@" 2>warnings || fail "s3cmd $1 failed: $(cat warnings)"
  [[ ! -s warnings ]] || fail "s3cmd $1 warned: $(cat warnings)"
}

s3cmd mb "$remote" >/dev/null

s3cmd put --multipart-chunk-size-mb 5 sent/large.bin "$remote/files/large.bin" >/dev/null
expect "the listing" "$(s3cmd ls "$remote/files/" | awk '{ print $3, $4 }')" "9437184 $remote/files/large.bin"
s3cmd get "$remote/files/large.bin" large.bin >/dev/null
cmp sent/large.bin large.bin

s3cmd sync sent/ "$remote/files/" >/dev/null
change_files
s3cmd sync --delete-removed sent/ "$remote/files/" >/dev/null
mkdir received
s3cmd sync "$remote/files/" received/ >/dev/null
diff --recursive sent received

url=$AWS_ENDPOINT_URL/$bucket/files/large.bin
expect "a stranger's answer" "$(status_of "$url")" 403
if [[ $version == v4 ]]; then
  s3cmd setacl --acl-public "$remote" >/dev/null
  fetch "$url" --fail --dump-header headers | cmp - sent/large.bin
  s3cmd setacl --acl-private "$remote" >/dev/null
  expect "a stranger's answer, once private again," "$(status_of "$url")" 403
else
  fetch "$(s3cmd signurl "$remote/files/large.bin" +600)" --fail --dump-header headers | cmp - sent/large.bin
fi
grep --quiet --ignore-case '^etag: ".*-2"' headers || fail "the large file did not go in two parts."

s3cmd del "$remote/files/large.bin" >/dev/null
s3cmd del --recursive --force "$remote" >/dev/null
# The server takes DeleteBucket with Version 4 only.
sed --in-place 's/^signature_v2 = True/signature_v2 = False/' s3cfg
s3cmd rb "$remote" >/dev/null

echo "s3cmd with $version: mb, put in parts, ls, get, sync, del and rb."
