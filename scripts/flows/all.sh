#!/usr/bin/env bash
# Runs every flow, and exits non-zero if any got a wrong answer. Usage: all.sh [BUCKET [OTHER_BUCKET]]
# common.bash lists the variables. The last flow waits for a session to expire, which takes five minutes by default.
source "$(dirname "$0")/common.bash"

failed=""
for flow in create-session write-and-read read-only another-bucket altered-token expired-token; do
  printf '\n%s\n' "$flow"
  "$BASH" "$(dirname "$0")/$flow.sh" "$@" || failed="$failed $flow"
done

echo
[[ -z $failed ]] || fail "These flows got a wrong answer:$failed"
echo "Every flow got the right answers."
