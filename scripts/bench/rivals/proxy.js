// A plain reverse proxy for requests without a body. It checks and signs nothing.
import { createServer } from "node:http";
import { Pool } from "undici";
import { listen } from "./listen.js";

const upstream = new Pool(process.argv[2]);

listen(
  createServer(({ method, url, headers }, response) => {
    upstream
      .stream({ method, path: url, headers }, (answer) => response.writeHead(answer.statusCode, answer.headers))
      .catch(() => response.destroy());
  }),
);
