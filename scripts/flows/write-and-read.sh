#!/usr/bin/env bash
# Writes an object with a session, reads it back and deletes it. Usage: write-and-read.sh [BUCKET]
source "$(dirname "$0")/common.bash"

open_session ReadWrite
use_scratch_object

as_session PUT "$object" --data-binary "Written with a pass."
expect 200 "Write an object"

as_session GET "$object"
expect_body "Written with a pass." "Read it back"

as_session DELETE "$object"
expect 204 "Delete it"

as_session GET "$object"
expect "404 NoSuchKey" "It is gone"
