# What the tours in bash share. A tour makes a bucket of its own, and deletes it if all goes well.
# It takes the AWS_* variables of demo.env, with the key of a user who may create buckets named tour-*.
set -euo pipefail
: "${AWS_ENDPOINT_URL:?is not set.}" "${AWS_REGION:?is not set.}"
: "${AWS_ACCESS_KEY_ID:?is not set.}" "${AWS_SECRET_ACCESS_KEY:?is not set.}"

fail() {
  echo "$(basename "$0"): $1" >&2
  exit 1
}

# expect WHAT ACTUAL EXPECTED
expect() {
  [[ $2 == "$3" ]] || fail "$1 is \"$2\", and not \"$3\"."
}

# fetch URL [CURL_ARGUMENTS...]: a request without credentials.
fetch() {
  curl --disable --silent --show-error --max-time 60 "$@"
}

# status_of URL
status_of() {
  fetch "$1" --output /dev/null --write-out '%{http_code}'
}

# A sync then has one file to add, one to replace and one to delete.
change_files() {
  echo "Added later." >sent/added.txt
  echo "The second version, which is longer." >sent/changed.txt
  rm sent/removed.txt
}

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

# Signers and listings most often go wrong on such names.
awkward="nested/a b+c=d&é%20.txt"
mkdir -p sent/nested
echo "Under an awkward name." >"sent/$awkward"
echo "The first version." >sent/changed.txt
echo "Removed later." >sent/removed.txt
: >sent/empty
# Two parts, whether a client cuts at 5 MiB or at 8 MiB.
head -c $((9 * 1024 * 1024)) /dev/urandom >sent/large.bin
