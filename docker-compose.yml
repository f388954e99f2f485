# export MIDCOURSE_API_KEYS=$(openssl rand -hex 32)
# docker compose up --build --scale worker=4, then open http://127.0.0.1:8000/docs

x-midcourse: &midcourse
  build: .
  restart: unless-stopped
  environment: &shared
    MIDCOURSE_REDIS_URL: redis://redis:6379/0
    MIDCOURSE_RETENTION_DAYS: ${MIDCOURSE_RETENTION_DAYS:-}
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *midcourse
    command: ["midcourse", "api", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *shared
      MIDCOURSE_API_KEYS: ${MIDCOURSE_API_KEYS:?set it to one or more secret keys, separated by commas}
    ports: ["127.0.0.1:8000:8000"]

  # A worker keeps one core busy.
  worker:
    <<: *midcourse
    command: ["midcourse", "worker"]
    # The image's check asks the API. GET /ready counts the workers.
    healthcheck:
      disable: true

  # A job is on disk before it is accepted, and is never evicted. It has no password, so publish no port.
  redis:
    image: valkey/valkey:9-alpine
    restart: unless-stopped
    command: ["valkey-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes: ["jobs:/data"]
    healthcheck:
      test: ["CMD-SHELL", "valkey-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30

volumes:
  jobs:
