# The main job: with the key in demo.env, unmodified clients put, list and get an object, opening their own session.

use_aws_clients

# main_job COMMAND...: starts a server with that command in the present folder, runs the clients, and stops it.
main_job() {
  echo "--- $*"
  start_server "$@"
  run_clients
  stop_server
}

run_clients() {
  run_client aws-cli.sh
  run_client python-sdk.py
  run_client js-sdk.js
}

start_server() {
  : >"$scratch/messages"
  # Job control gives the server a process group of its own, in which nothing may be left when it has stopped.
  set -m
  BUCKETPASS_PORT=0 BUCKETPASS_AUDIT_DATA_REQUESTS=true "$@" </dev/null >"$scratch/log" 2>"$scratch/messages" &
  server=$!
  set +m

  local deadline=$((SECONDS + 600))
  until grep -q 'is listening on' "$scratch/messages"; do
    if ! kill -0 "$server" 2>/dev/null || ((SECONDS > deadline)); then
      fail "The server did not start: $(cat "$scratch/messages")"
    fi
    sleep 0.2
  done
}

# The signal goes to the one process that was started, as a service manager's would.
stop_server() {
  kill -TERM "$server"
  wait "$server" || fail "The server exited with $? on SIGTERM: $(cat "$scratch/messages")"
  if kill -0 -- "-$server" 2>/dev/null; then fail "The server left a process behind."; fi
  server=""
}

# A client could do the job with the long-lived key alone. The server's log shows that it used a session.
run_client() {
  local first_line operation
  first_line=$(($(wc -l <"$scratch/log") + 1))
  (
    set -a
    source .bucketpass/demo.env
    "$clone/scripts/clients/$1"
  )
  for operation in PutObject ListObjectsV2 GetObject; do
    tail -n "+$first_line" "$scratch/log" | grep "\"operation\":\"$operation\"" | grep '"key_id":"ASIA' >/dev/null ||
      fail "The log shows no $operation that $1 signed with a session."
  done
}
