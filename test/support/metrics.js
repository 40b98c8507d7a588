import { send } from "./http.js";

export function askForMetrics(server, token = server.adminToken) {
  return send(server, { target: "/-/metrics", headers: { authorization: `Bearer ${token}` } });
}

/** Each series' value, by its name and labels as they are written, without `bucketpass_`. */
export async function scrape(server, token) {
  const { status, text } = await askForMetrics(server, token);
  if (status !== 200) throw new Error(`The scrape got ${status}: ${text}`);
  const samples = [...text.matchAll(/^bucketpass_(\S+) (\S+)$/gm)];
  return Object.fromEntries(samples.map(([, series, value]) => [series, Number(value.replace("Inf", "Infinity"))]));
}
