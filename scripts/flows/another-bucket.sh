#!/usr/bin/env bash
# A session is good for one bucket. Usage: another-bucket.sh [BUCKET [OTHER_BUCKET]]
# OTHER_BUCKET need not exist, but the flow proves most with one that the long-lived key may read.
source "$(dirname "$0")/common.bash"
other_bucket=${2:-another-bucket--local-az1--x-s3}

open_session ReadOnly

as_session GET "/$bucket$listing"
expect 200 "The session may list its own bucket"

as_session GET "/$other_bucket$listing"
expect "403 AccessDenied" "It may not list $other_bucket"
