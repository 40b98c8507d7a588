#!/usr/bin/env bash
# `aws s3 sync` on an ordinary bucket name, since the CLI itself refuses it on a directory bucket.
source "$(dirname "$0")/common.bash"

remote=s3://tour-sync-$$-$RANDOM

aws s3 mb "$remote" >/dev/null
aws s3 sync --only-show-errors sent "$remote"
change_files
aws s3 sync --only-show-errors --delete sent "$remote"
aws s3 sync --only-show-errors "$remote" received
diff --recursive sent received
aws s3 rb --force "$remote" >/dev/null

echo "aws CLI: mb, sync both ways and rb."
