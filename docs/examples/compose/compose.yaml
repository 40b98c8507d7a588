# One server, with its database in PostgreSQL and its objects in a volume. docs/docker.md shows how to make the
# secrets, which Compose reads from the file .env beside this one. None has a default.
services:
  bucketpass:
    build: ../../..
    restart: unless-stopped
    ports:
      - "127.0.0.1:9000:9000"
    environment:
      BUCKETPASS_DATABASE_URL: postgres://bucketpass:${POSTGRES_PASSWORD:?see docs/docker.md}@postgres/bucketpass
      BUCKETPASS_ADMIN_TOKEN: ${BUCKETPASS_ADMIN_TOKEN:?see docs/docker.md}
      BUCKETPASS_SEALING_KEYS: ${BUCKETPASS_SEALING_KEYS:?see docs/docker.md}
      BUCKETPASS_MASTER_KEYS: ${BUCKETPASS_MASTER_KEYS:?see docs/docker.md}
      BUCKETPASS_HOSTS: 127.0.0.1,localhost
      BUCKETPASS_OUTAGE_SECONDS: "300"
    volumes:
      - data:/var/lib/bucketpass
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Longer than BUCKETPASS_DRAIN_SECONDS, so that requests in flight can finish.
    stop_grace_period: 20s
    depends_on:
      postgres:
        condition: service_healthy

  # It publishes no port, so only the server above reaches it.
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: bucketpass
      POSTGRES_DB: bucketpass
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/docker.md}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the temporary server of the first start listens on a Unix socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=bucketpass]
      interval: 2s
      retries: 30

volumes:
  data:
  database:
