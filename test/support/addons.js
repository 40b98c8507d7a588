const HOOK = `
  const { dlopen } = process;
  process.dlopen = (module, path, ...flags) => {
    console.error("Loading the addon", path);
    return dlopen(module, path, ...flags);
  };`;

/** Variables that make a Node process name each native library that it loads, on its standard error. */
export const REPORT_ADDONS = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(HOOK)}` };

/** Matches only the library that comes built in the package. */
export const SQLITE_ADDON = /Loading the addon .*sqlite.prebuilds/;

/** Settings for a server that must have an upstream store, in a test that stores nothing. */
export function unusedUpstream(endpoint) {
  return {
    BUCKETPASS_UPSTREAM_ENDPOINT: endpoint,
    BUCKETPASS_UPSTREAM_BUCKET: "unused",
    BUCKETPASS_UPSTREAM_ACCESS_KEY_ID: "unused",
    BUCKETPASS_UPSTREAM_SECRET_ACCESS_KEY: "unused",
  };
}
