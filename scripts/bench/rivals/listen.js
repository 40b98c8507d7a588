/** Listens on a free loopback port, and announces it as the product does. */
export function listen(server) {
  server.listen(0, "127.0.0.1", () => console.error(`listening on http://127.0.0.1:${server.address().port}`));
}
