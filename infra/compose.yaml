# A Ray head, workers, and MLflow on PostgreSQL. docs/deployment.md has the commands.
# Needs RAY_AUTH_TOKEN and POSTGRES_PASSWORD, in the environment or in infra/.env.
name: mcc-ray

x-image: &image
  image: mcc-ray
  pull_policy: never # Built by the head's service; a registry's image of this name is not ours.
  init: true
  restart: unless-stopped

services:
  head:
    <<: *image
    build:
      context: ..
      dockerfile: infra/Dockerfile
      args:
        PYTHON_VERSION: ${PYTHON_VERSION:-3.12}
    command:
      - ray
      - start
      - --block
      - --head
      - --num-cpus=0
      - --port=6379
      - --dashboard-host=0.0.0.0
      - --object-store-memory=1000000000
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?choose a long random token}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MCC_RAY_MLFLOW_URL: http://127.0.0.1:5000 # For the links that jobs print.
      no_proxy: mlflow,head
    ports:
      - ${PUBLISH_ON:-127.0.0.1}:8265:8265
    volumes:
      - workspace:/data
    shm_size: 2gb
    networks: [ray]
    healthcheck:
      test: [CMD, ray, health-check, "--address=head:6379"]
      interval: 30s
      timeout: 20s
      start_period: 60s
    depends_on:
      mlflow:
        condition: service_healthy

  worker:
    <<: *image
    command:
      - ray
      - start
      - --block
      - --address=head:6379
      - --num-cpus=${WORKER_CPUS:-1}
      - --object-store-memory=500000000
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?choose a long random token}
    shm_size: 1gb
    networks: [ray]
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      head:
        condition: service_healthy

  mlflow:
    <<: *image
    command:
      - mlflow
      - server
      - --app-name=mcc-ray
      - --host=0.0.0.0
      - --port=5000
      - --workers=2
      - --backend-store-uri=postgresql+psycopg2://mlflow@postgres/mlflow
      - --artifacts-destination=/data/artifacts
    environment:
      # Apart from the URI, where it would need escaping and could reach a log.
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password}
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,localhost:*,127.0.0.1:*
    ports:
      - 127.0.0.1:5000:5000 # MLflow has no log-in, so PUBLISH_ON leaves it alone.
    volumes:
      - artifacts:/data
    networks: [ray, database]
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=-, "http://127.0.0.1:5000/health"]
      interval: 10s
      start_period: 90s
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_DB: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes:
      - database:/var/lib/postgresql/data
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow]
      interval: 5s
      start_period: 30s

networks:
  ray:
  database:
    internal: true

volumes:
  workspace:
  artifacts:
  database:
