# Kafka, every role, a load generator, Prometheus and Grafana. See docs/deploy.md.
#   docker compose up --build --scale subgraph=4

x-nearflow: &nearflow
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    kafka:
      condition: service_healthy

x-role: &role
  <<: *nearflow
  restart: unless-stopped
  stop_grace_period: 1m
  environment:
    NEARFLOW_KAFKA: kafka:19092
    NEARFLOW_KAFKA_PREFIX: nearflow
    NEARFLOW_HOST: 0.0.0.0
    NEARFLOW_PORT: "8470"
    # Ports are published on 127.0.0.1 alone. Set a token before you publish one further.
    NEARFLOW_ALLOW_ANONYMOUS: "true"
    NEARFLOW_ALLOWED_HOSTS: source,split,subgraph,scoreacct,jobs
    NEARFLOW_TOKEN: ${NEARFLOW_TOKEN:-}
    NEARFLOW_READ_TOKEN: ${NEARFLOW_READ_TOKEN:-}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      # Docker hands its proxy to every container, and no health check may go through that.
      - >-
        from urllib.request import ProxyHandler, build_opener;
        build_opener(ProxyHandler({})).open("http://127.0.0.1:8470/readyz")
    interval: 5s
    timeout: 5s
    retries: 6
    start_period: 2m

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    stop_grace_period: 1m
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      retries: 4
      start_period: 1m

  source:
    <<: *role
    command: [nearflow, serve, --role, source]

  split:
    <<: *role
    command: [nearflow, serve, --role, split, --data, /data]
    volumes: ["split:/data"]

  subgraph:
    <<: *role
    command: [nearflow, serve, --role, subgraph]
    deploy:
      replicas: 2

  scoreacct:
    <<: *role
    command: [nearflow, serve, --role, scoreacct, --job-output, /data]
    volumes: ["jobs:/data"]
    ports: ["127.0.0.1:8470:8470"]

  jobs:
    <<: *role
    command: [nearflow, serve, --role, jobs, --job-output, /data]
    volumes: ["jobs:/data"]

  # A year of a generated wiki in 24 minutes: about 500 edits and 10 queries a second.
  loadgen:
    <<: *nearflow
    command:
      - bash
      - -o
      - pipefail
      - -c
      - nearflow generate --out - | nearflow replay - --kafka kafka:19092 --speed 21600 --ask 10
    environment:
      NEARFLOW_KAFKA_PREFIX: nearflow
      NEARFLOW_URL: http://scoreacct:8470
      NEARFLOW_TOKEN: ${NEARFLOW_TOKEN:-}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    entrypoint: [sh, /etc/prometheus/start.sh]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    environment:
      NEARFLOW_TOKEN: ${NEARFLOW_TOKEN:-}
      NEARFLOW_READ_TOKEN: ${NEARFLOW_READ_TOKEN:-}
    healthcheck:
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 5s
      timeout: 5s
      retries: 6
      start_period: 1m

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    depends_on:
      prometheus:
        condition: service_healthy
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    environment:
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/nearflow.json
      # Anyone who reaches the port may look. Nobody can log in, so no default password is live.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      # No reports, checks for updates or downloads.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      # A proxy that Docker hands to the container would not know this name.
      NO_PROXY: prometheus,localhost,127.0.0.1
    healthcheck:
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 5s
      timeout: 5s
      retries: 6
      start_period: 1m

volumes:
  grafana:
  jobs:
  kafka:
  prometheus:
  split:
