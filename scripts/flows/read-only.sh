#!/usr/bin/env bash
# A ReadOnly session reads, but neither writes nor deletes. Usage: read-only.sh [BUCKET]
source "$(dirname "$0")/common.bash"

open_session ReadWrite
use_scratch_object

as_session DELETE "$object"
expect 204 "A ReadWrite session may delete"

as_session PUT "$object" --data-binary "The original."
expect 200 "A ReadWrite session may write"

open_session ReadOnly

as_session PUT "$object" --data-binary "The replacement."
expect "403 AccessDenied" "A ReadOnly session may not write"

as_session DELETE "$object"
expect "403 AccessDenied" "A ReadOnly session may not delete"

as_session GET "$object"
expect_body "The original." "It may read, and finds the object unchanged"
