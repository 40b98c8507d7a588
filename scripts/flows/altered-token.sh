#!/usr/bin/env bash
# A token with one character changed is refused, even under a good signature. Usage: altered-token.sh [BUCKET]
source "$(dirname "$0")/common.bash"

open_session ReadOnly

as_session GET "/$bucket$listing"
expect 200 "The token works as it was issued"

middle=$((${#session_token} / 2))
if [[ ${session_token:middle:1} == A ]]; then replacement=B; else replacement=A; fi
session_token=${session_token:0:middle}$replacement${session_token:middle+1}

as_session GET "/$bucket$listing"
expect "400 InvalidToken" "With one character changed, it is refused"
