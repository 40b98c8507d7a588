# What the flows share. Each of them is run as `FLOW.sh [BUCKET]`, and needs bash 3.2, curl 7.88 and these variables:
#
#   AWS_ENDPOINT_URL                           the deployment, without a bucket in its host name
#   AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY   a long-lived key that may open ReadWrite and ReadOnly sessions on BUCKET
#   AWS_REGION                                 us-east-1, unless given
#
# For the demo bucket, which is the default: set -a; . .bucketpass/demo.env; set +a

set -euo pipefail

fail() {
  printf 'FAILED  %s\n' "$1" >&2
  exit 1
}

for variable in AWS_ENDPOINT_URL AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY; do
  [[ -n ${!variable:-} ]] || fail "$variable is not set. For the demo: set -a; . .bucketpass/demo.env; set +a"
done

endpoint=${AWS_ENDPOINT_URL%/}
region=${AWS_REGION:-us-east-1}
bucket=${1:-demo--local-az1--x-s3}
# curl 7.88 signs a query as it is typed, so parameters are in order and each has its "=".
listing='?list-type=2&max-keys=1'

# send CURL_ARGUMENTS...
# Signs and sends a request, and sets $status and $body. Credentials come on standard input, as a curl config, because
# other users of a machine can read a process's arguments.
send() {
  local answer
  answer=$(curl --disable --config - --silent --show-error --max-time 60 --write-out '\n%{http_code}' \
    --aws-sigv4 "aws:amz:$region:s3express" "$@") || fail "curl got no answer from $endpoint."
  status=${answer##*$'\n'}
  body=${answer%$'\n'*}
}

# as_key METHOD PATH [CURL_ARGUMENTS...]
as_key() {
  send --request "$1" "$endpoint$2" "${@:3}" < <(setting user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY")
}

# as_session METHOD PATH [CURL_ARGUMENTS...]
as_session() {
  send --request "$1" "$endpoint$2" "${@:3}" < <(
    setting user "$session_key_id:$session_secret"
    setting header "x-amz-s3session-token: $session_token"
  )
}

# setting NAME VALUE: one line of a curl config.
setting() {
  printf '%s = "%s"\n' "$1" "$(printf '%s' "$2" | sed 's/[\\"]/\\&/g')"
}

# element NAME: the text of that XML element in the last answer, or nothing.
element() {
  local pattern="<$1>([^<]*)</$1>"
  if [[ $body =~ $pattern ]]; then printf '%s' "${BASH_REMATCH[1]}"; fi
}

# expect ANSWER WHAT: the last answer must be ANSWER, which is "200", say, or "403 AccessDenied".
expect() {
  local code answer
  code=$(element Code)
  answer=$status${code:+ $code}
  [[ $answer == "$1" ]] || fail "$2: expected $1, got $answer. $(element Message)"
  printf 'ok      %s: %s\n' "$2" "$answer"
}

# expect_body TEXT WHAT
expect_body() {
  [[ $status != 200 || $body == "$1" ]] || fail "$2: the object does not hold what was written."
  expect 200 "$2"
}

# open_session MODE
# Calls CreateSession, and sets $session_key_id, $session_secret, $session_token and $session_expiration.
open_session() {
  as_key GET "/$bucket?session=" --header "x-amz-create-session-mode: $1"
  expect 200 "Open a $1 session on $bucket"
  session_key_id=$(element AccessKeyId)
  session_secret=$(element SecretAccessKey)
  session_token=$(element SessionToken)
  session_expiration=$(element Expiration)

  local timestamp='^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}Z$'
  [[ $session_key_id == ASIA* ]] || fail "The session has no AccessKeyId that starts with ASIA."
  [[ -n $session_secret ]] || fail "The session has no SecretAccessKey."
  [[ -n $session_token ]] || fail "The session has no SessionToken."
  [[ $session_expiration =~ $timestamp ]] || fail "The session has no Expiration such as 2026-01-29T18:53:01Z."
}

# Sets $object to the path of an object that does not exist yet, and deletes that object however the flow ends.
use_scratch_object() {
  object="/$bucket/bucketpass-flows/$(date +%s)-$$-$RANDOM.txt"
  trap 'as_key DELETE "$object"; expect 204 "Clean up"' EXIT
}
