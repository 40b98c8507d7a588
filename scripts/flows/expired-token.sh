#!/usr/bin/env bash
# A session is refused once it has expired. Usage: expired-token.sh [BUCKET]
# This waits for the real Expiration: five minutes, unless the server sets BUCKETPASS_SESSION_SECONDS.
source "$(dirname "$0")/common.bash"

# The server's clock decides, not ours. Prints it in the form of Expiration, in which later times sort later.
server_time() {
  local headers months=JanFebMarAprMayJunJulAugSepOctNovDec
  local pattern=$'\n''[Dd]ate: ..., ([0-9]{2}) (...) ([0-9]{4}) ([0-9:]{8}) GMT'
  headers=$(curl --disable --silent --show-error --max-time 60 --include "$endpoint/-/health") ||
    fail "curl got no answer from $endpoint."
  [[ $headers =~ $pattern ]] || fail "The server sends no Date header."

  local day=${BASH_REMATCH[1]} month=${BASH_REMATCH[2]} year=${BASH_REMATCH[3]} time=${BASH_REMATCH[4]}
  local earlier_months=${months%%"$month"*}
  printf '%s-%02d-%sT%sZ' "$year" $((${#earlier_months} / 3 + 1)) "$day" "$time"
}

open_session ReadOnly

as_session GET "/$bucket$listing"
expect 200 "The session works while it lasts"

now=$(server_time)
echo "        Waiting until the session expires at $session_expiration. The server's time is $now."
until [[ $now > $session_expiration ]]; do
  sleep 1
  now=$(server_time)
done

as_session GET "/$bucket$listing"
expect "400 ExpiredToken" "After that, it is refused"
