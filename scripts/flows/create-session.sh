#!/usr/bin/env bash
# Trades the long-lived key for a session, and uses it once. Usage: create-session.sh [BUCKET]
source "$(dirname "$0")/common.bash"

open_session ReadWrite
echo "        The session is $session_key_id, and ends at $session_expiration."

as_session GET "/$bucket$listing"
expect 200 "List the bucket with it"
