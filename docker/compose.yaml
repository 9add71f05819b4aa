# docs/operations.md says how to start this.
name: covcast

x-covcast: &covcast
  build: ..
  image: covcast
  pull_policy: never
  environment:
    COVCAST_DATABASE_URL: postgresql://covcast@database/covcast
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    COVCAST_LOG_FORMAT: json
  depends_on:
    migrate: {condition: service_completed_successfully}
  restart: unless-stopped
  stop_grace_period: 30s

services:
  database:
    image: postgres:15
    environment:
      POSTGRES_USER: covcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=covcast]
      interval: 2s
      retries: 30
    restart: unless-stopped

  migrate:
    <<: *covcast
    command: [migrate]
    depends_on:
      database: {condition: service_healthy}
    restart: "no"

  api:
    <<: *covcast
    command: [serve, --no-worker, --workers, "2"]
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *covcast
    command: [worker]
    healthcheck: {disable: true}

volumes:
  database:
