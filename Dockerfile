# docs/docker.md describes this image. `.ci/run docker` reads this file and takes the same steps without an engine.
FROM node:24-bookworm-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund && mkdir -m 700 data

FROM node:24-bookworm-slim
WORKDIR /opt/bucketpass
# The program belongs to root, so the server can write to its data folder alone.
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
COPY package.json LICENSE scripts/docker/health-check.js ./
COPY --from=build --chown=1000:1000 /build/data /var/lib/bucketpass
ENV NODE_ENV=production BUCKETPASS_HOST=0.0.0.0 BUCKETPASS_DATA_DIR=/var/lib/bucketpass
# The base image's user `node`, by number, which is how Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /var/lib/bucketpass
EXPOSE 9000
HEALTHCHECK --interval=10s --timeout=10s --start-period=30s CMD ["node", "health-check.js"]
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["serve"]
