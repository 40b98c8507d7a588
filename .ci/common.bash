# Every step starts with this. It leaves the step in $clone, a fresh clone inside the scratch folder $scratch.
set -euo pipefail

fail() {
  echo "$1" >&2
  exit 1
}

# use_node MAJOR: puts that version of Node first on the PATH, from the registry if this machine has another.
use_node() {
  if [[ $(node --version) != "v$1."* ]]; then
    local binary
    binary=$(cd "$scratch" && npx -y "node@$1" --print process.execPath)
    PATH=$(dirname "$binary"):$PATH
  fi
  [[ $(node --version) == "v$1."* ]] || fail "Node $1 is wanted, and $(node --version) runs."
}

clean_up() {
  if [[ -n ${server:-} ]]; then kill -KILL -- "-$server" 2>/dev/null || true; fi
  rm -rf "$scratch"
}

# Nothing that the caller's shell has set up for a real deployment may steer a check, and no tool may call home.
unset "${!AWS_@}" "${!BUCKETPASS_@}" "${!CLOUDFLARE_@}"
export AWS_EC2_METADATA_DISABLED=true AWS_CONFIG_FILE=/dev/null AWS_SHARED_CREDENTIALS_FILE=/dev/null
export AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED=true
export CLOUDFLARE_CF_FETCH_ENABLED=false WRANGLER_SEND_METRICS=false WRANGLER_HIDE_BANNER=true WRANGLER_WRITE_LOGS=false
export npm_config_audit=false npm_config_fund=false npm_config_prefer_offline=true

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap clean_up EXIT

clone=$scratch/bucketpass
git -c advice.detachedHead=false clone --quiet "$checkout" "$clone"
# Some tests read reference material that lies beside the checkout.
if [[ -d $checkout/../shared ]]; then ln -s "$checkout/../shared" "$scratch/shared"; fi
cd "$clone"

# install_tools COMMAND:PACKAGE...: installs the Debian packages of those commands that are missing.
install_tools() {
  local pair missing=()
  for pair in "$@"; do command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}"); done
  [[ ${#missing[@]} -gt 0 ]] || return 0
  # Steps run side by side, and apt gives up if another holds its lock.
  local in_turn=(flock "${TMPDIR:-/tmp}/bucketpass-ci-apt.lock")
  "${in_turn[@]}" apt-get update -qq
  DEBIAN_FRONTEND=noninteractive "${in_turn[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# What the tests use beyond Node, npm and curl. Without these, `npm test` skips the tests that need them.
install_test_tools() {
  install_tools chromium:chromium s3cmd:s3cmd
}
