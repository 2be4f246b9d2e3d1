# fbsflow on Celery. docs/deployment.md says what goes in .env, and how far this file has been checked.
name: fbsflow

x-library: &library
  FBSFLOW_ENVIRONMENT: ${FBSFLOW_ENVIRONMENT:-sandbox}
  FBSFLOW_DATABASE_URL: postgresql://fbsflow:${POSTGRES_PASSWORD:?}@postgres:5432/fbsflow

x-service: &service
  image: fbsflow
  build: .
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local
  depends_on:
    init: {condition: service_completed_successfully}

x-airflow: &airflow
  <<: *service
  env_file: [{path: fbsflow.env, required: false}]
  volumes:
    - ./certificates:/etc/fbsflow:ro
    - ./contracts:/srv/contracts:ro
    - ./import:/srv/import:ro
    - logs:/var/lib/fbsflow/airflow/logs
    - backups:/var/lib/fbsflow/backups
  environment: &airflow-environment
    <<: *library
    FBSFLOW_ALERT_TO: ${FBSFLOW_ALERT_TO:-}
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__AUTH_MANAGER: airflow.providers.fab.auth_manager.fab_auth_manager.FabAuthManager
    AIRFLOW__CORE__LOAD_EXAMPLES: "False"
    AIRFLOW__CORE__DEFAULT_TIMEZONE: Europe/Copenhagen
    AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?}
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    # Two workers of four. The default and bulk pools fill five places at most, which leaves three for ØIR.
    AIRFLOW__CORE__PARALLELISM: "8"
    AIRFLOW__CORE__DEFAULT_POOL_TASK_SLOT_COUNT: "3"
    AIRFLOW__CELERY__WORKER_CONCURRENCY: "4"
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?}@redis:6379/0
    AIRFLOW__CELERY__RESULT_BACKEND: db+postgresql+psycopg://fbsflow:${POSTGRES_PASSWORD:?}@postgres:5432/airflow
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg://fbsflow:${POSTGRES_PASSWORD:?}@postgres:5432/airflow
    AIRFLOW__API__BASE_URL: ${AIRFLOW_BASE_URL:-http://localhost:8080}
    AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SECRET_KEY:?}
    AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_JWT_SECRET:?}
    AIRFLOW__SCHEDULER__ORPHANED_TASKS_CHECK_INTERVAL: "15"
    AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT: "45"
    AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT: "90"
    AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT_CHECK_INTERVAL: "15"

x-health: &health
  interval: 30s
  timeout: 30s
  retries: 5
  start_period: 60s
  start_interval: 5s

services:
  postgres:
    image: postgres:16
    user: postgres
    restart: unless-stopped
    # A failing statement and its DETAIL would put loaners' data in the server's log.
    command: postgres -c max_connections=300 -c log_error_verbosity=terse -c log_min_error_statement=panic
    shm_size: 1gb
    environment:
      POSTGRES_USER: fbsflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    configs:
      - {source: airflow-database, target: /docker-entrypoint-initdb.d/airflow.sql}
    volumes: ["postgres:/var/lib/postgresql/data"]
    ports: ["127.0.0.1:5432:5432"]
    healthcheck:
      <<: *health
      test: pg_isready --host 127.0.0.1 --port 5432 --username fbsflow

  redis:
    image: redis:7
    user: redis
    restart: unless-stopped
    command: [sh, -c, 'exec redis-server --bind 0.0.0.0 --port 6379 --save "" --requirepass "$$REDISCLI_AUTH"']
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    healthcheck:
      <<: *health
      test: redis-cli -p 6379 ping | grep PONG

  init:
    <<: *airflow
    restart: "no"
    # An admin that exists keeps its password.
    command:
      - sh
      - -c
      - >-
        airflow db migrate
        && airflow users create --username admin --role Admin --password "$$ADMIN_PASSWORD"
        --firstname Airflow --lastname Admin --email admin@localhost
        && fbsflow database migrate
        && fbsflow airflow install --pools-only
    environment:
      <<: *airflow-environment
      ADMIN_PASSWORD: ${AIRFLOW_ADMIN_PASSWORD:?}
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}

  api-server:
    <<: *airflow
    command: airflow api-server --host 0.0.0.0 --port 8080
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *health
      test: python -c "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/api/v2/monitor/health')"

  scheduler:
    <<: *airflow
    command: airflow scheduler --skip-serve-logs
    healthcheck:
      <<: *health
      test: airflow jobs check --job-type SchedulerJob --local

  dag-processor:
    <<: *airflow
    command: airflow dag-processor
    healthcheck:
      <<: *health
      test: airflow jobs check --job-type DagProcessorJob --local

  worker:
    <<: *airflow
    # The API server reads the tasks' logs from the volume.
    command: airflow celery worker --skip-serve-logs
    deploy:
      replicas: 2
    stop_grace_period: 1m
    healthcheck:
      <<: *health
      test: >-
        python -m celery --broker "$$AIRFLOW__CELERY__BROKER_URL"
        inspect ping --timeout 10 --destination "celery@$$(hostname)"

  gateway:
    <<: *service
    command: fbsflow gateway
    environment:
      <<: *library
      FBSFLOW_GATEWAY_HOST: 0.0.0.0
      FBSFLOW_GATEWAY_PORT: "8443"
      FBSFLOW_GATEWAY_CERTIFICATE: ${FBSFLOW_GATEWAY_CERTIFICATE:?}
      FBSFLOW_GATEWAY_PASSWORD: ${FBSFLOW_GATEWAY_PASSWORD:-}
      FBSFLOW_GATEWAY_PINNED: ${FBSFLOW_GATEWAY_PINNED:?}
    volumes: ["./certificates:/etc/fbsflow:ro", "sandbox:/var/lib/fbsflow/sandbox:ro"]
    ports: ["${FBSFLOW_GATEWAY_PUBLISH:-127.0.0.1:8443}:8443"]
    depends_on:
      init: {condition: service_completed_successfully}
      sandbox: {condition: service_healthy, required: false}
    healthcheck:
      <<: *health
      # Only Serviceplatformen has a certificate that the gateway answers.
      test: python -c "import socket; socket.create_connection(('127.0.0.1', 8443))"

  metrics:
    <<: *service
    command: fbsflow metrics --host 0.0.0.0 --port 9464
    environment: *library
    ports: ["127.0.0.1:9464:9464"]
    healthcheck:
      <<: *health
      test: python -c "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/metrics')"

  sandbox:
    <<: *service
    profiles: [sandbox]
    command: fbsflow sandbox serve --host 0.0.0.0 --ports 9443 2222 2525 --gateway https://gateway:8443
    environment: *library
    volumes: ["sandbox:/var/lib/fbsflow/sandbox"]
    healthcheck:
      <<: *health
      test: python -c "import socket; socket.create_connection(('127.0.0.1', 9443))"

  sandbox-setup:
    <<: *airflow
    profiles: [sandbox]
    restart: "no"
    command:
      - sh
      - -c
      - >-
        fbsflow sandbox connect --host sandbox > connections.json
        && airflow connections import --overwrite connections.json
    volumes: ["sandbox:/var/lib/fbsflow/sandbox"]
    depends_on:
      sandbox: {condition: service_healthy}

configs:
  airflow-database:
    content: CREATE DATABASE airflow;

volumes:
  backups:
  logs:
  postgres:
  sandbox:
