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
    # In turn, since two steps could be filling the same folder of npx.
    binary=$(cd "$scratch" && flock "${RUN_FOLDER:-$scratch}" npx -y "node@$1" --print process.execPath)
    PATH=$(dirname "$binary"):$PATH
  fi
  [[ $(node --version) == "v$1."* ]] || fail "Node $1 is wanted, and $(node --version) runs."
}

# on_loopback_only COMMAND...: runs it in a network of its own where the system allows, so that no example's host is called.
on_loopback_only() {
  if unshare --net ip link set lo up 2>/dev/null; then
    LOOPBACK_ONLY=1 unshare --net sh -c 'ip link set lo up && exec "$@"' sh "$@"
  else
    echo "Note: this user cannot make a network namespace, so the check uses free ports of the machine's loopback."
    "$@"
  fi
}

clean_up() {
  if [[ -n $server ]]; then kill -KILL -- "-$server" 2>/dev/null || true; fi
  rm -rf "$scratch"
}

# Nothing that the caller's shell has set up for a real deployment may steer a check, and no tool may call home.
unset "${!AWS_@}" "${!BUCKETPASS_@}" "${!CLOUDFLARE_@}"
export AWS_EC2_METADATA_DISABLED=true AWS_CONFIG_FILE=/dev/null AWS_SHARED_CREDENTIALS_FILE=/dev/null
export AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED=true
export CLOUDFLARE_CF_FETCH_ENABLED=false WRANGLER_SEND_METRICS=false WRANGLER_HIDE_BANNER=true WRANGLER_WRITE_LOGS=false
export npm_config_audit=false npm_config_fund=false npm_config_prefer_offline=true

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
source "$checkout/.ci/tools.bash"
scratch=$(mktemp -d)
server=""
trap clean_up EXIT

clone=$scratch/bucketpass
git -c advice.detachedHead=false clone --quiet "$checkout" "$clone"
cd "$clone"

# An install takes as long as many tests, so a step that has made one offers it to the later steps of the same run.
offer_packages() {
  [[ -n ${RUN_FOLDER:-} ]] || return 0
  mv node_modules "$RUN_FOLDER/arriving"
  mv "$RUN_FOLDER/arriving" "$RUN_FOLDER/node_modules"
}

# Gives the clone the packages of the lock file.
take_packages() {
  if [[ -n ${RUN_FOLDER:-} && -d $RUN_FOLDER/node_modules ]]; then
    cp -a "$RUN_FOLDER/node_modules" .
  else
    npm ci --ignore-scripts --include=dev
  fi
}
