/**
 * Node's `fetch` keeps all of a request's body in memory in case of a redirect, unless redirects are errors. Workers do
 * not know that mode, so it is set here.
 */
export function streamingFetch(url: URL, init: RequestInit): Promise<Response> {
  return fetch(url, { ...init, redirect: "error" });
}
