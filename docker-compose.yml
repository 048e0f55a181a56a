# Runs pvwatch with its servers. `make up` writes the secrets into .env and starts everything. See docs/docker.md.
name: pvwatch

# Docker keeps a container's log for ever unless it is told to rotate it.
x-logging: &logging
  driver: json-file
  options: {max-size: 10m, max-file: "3"}

x-pvwatch: &pvwatch
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  logging: *logging
  stop_grace_period: 60s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    PVWATCH_TOKEN: ${PVWATCH_TOKEN:?run make .env}
    PVWATCH_INFLUXDB_TOKEN: ${PVWATCH_INFLUXDB_TOKEN:?run make .env}
    PVWATCH_OPEN_METEO_KEY: ${PVWATCH_OPEN_METEO_KEY:-}
    PVWATCH_OPEN_METEO_CALLS_PER_DAY: ${PVWATCH_OPEN_METEO_CALLS_PER_DAY:-}

x-patience: &patience
  interval: 5s
  timeout: 5s
  retries: 24

# A job that sets up a bucket, and ends. InfluxDB's default of a shard a week makes a long history slow. The `influx`
# tool takes a shard duration without a retention to mean 30 days, so both are given. An expiry that an operator has set
# is left as it is.
x-bucket: &bucket
  image: influxdb:2.9.1
  logging: *logging
  depends_on:
    influxdb: {condition: service_healthy}
  environment:
    INFLUX_HOST: http://influxdb:8086
    INFLUX_ORG: pvwatch
    INFLUX_TOKEN: ${PVWATCH_INFLUXDB_TOKEN:?run make .env}

services:
  kafka:
    image: apache/kafka:4.0.1
    restart: unless-stopped
    logging: *logging
    ports:
      - 127.0.0.1:9092:9092
    # Setting any KAFKA_ property discards the image's defaults, so every required property is listed here.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 15s
      retries: 12

  influxdb:
    image: influxdb:2.9.1
    restart: unless-stopped
    logging: *logging
    ports:
      - 127.0.0.1:8086:8086
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?run make .env}
      DOCKER_INFLUXDB_INIT_ORG: pvwatch
      DOCKER_INFLUXDB_INIT_BUCKET: pvwatch
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${PVWATCH_INFLUXDB_TOKEN:?run make .env}
      # At its default level, InfluxDB logs every query.
      INFLUXD_LOG_LEVEL: error
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8086/ping"]
      <<: *patience

  bucket:
    <<: *bucket
    entrypoint:
      - sh
      - -ec
      - |
        listed=$$(influx bucket list --name pvwatch --hide-headers)
        set -- $$listed
        case $$3 in [1-9]*) ;; *) influx bucket update --id $$1 --retention 0 --shard-group-duration 13w ;; esac

  pvwatch:
    <<: *pvwatch
    depends_on:
      kafka: {condition: service_healthy}
      influxdb: {condition: service_healthy}
      bucket: {condition: service_completed_successfully}
    ports:
      - 127.0.0.1:8050:8050
    volumes:
      # The folder is mounted, because a mounted file stays the old one when an editor replaces it.
      - ./deploy:/etc/pvwatch:ro

  prometheus:
    image: prom/prometheus:v3.14.0
    restart: unless-stopped
    logging: *logging
    ports:
      - 127.0.0.1:9090:9090
    # Prometheus cannot read the token from an environment variable, so it gets it as a file.
    secrets: [pvwatch_token]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      <<: *patience

  alertmanager:
    image: prom/alertmanager:v0.34.0
    restart: unless-stopped
    logging: *logging
    ports:
      - 127.0.0.1:9093:9093
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]
      <<: *patience

  grafana:
    image: grafana/grafana:13.2.2
    restart: unless-stopped
    logging: *logging
    depends_on:
      influxdb: {condition: service_healthy}
      prometheus: {condition: service_healthy}
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:-${INFLUXDB_ADMIN_PASSWORD}}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/pvwatch/dashboards/pvwatch-fleet.json
      GF_PLUGINS_PREINSTALL_AUTO_UPDATE: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUXDB_TOKEN: ${GRAFANA_INFLUXDB_TOKEN:-${PVWATCH_INFLUXDB_TOKEN}}
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/pvwatch/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      <<: *patience

  # The demo is a second pvwatch service, with its own Kafka topics and InfluxDB bucket.
  demo-bucket:
    <<: *bucket
    profiles: [demo]
    entrypoint:
      - sh
      - -ec
      - |
        influx bucket list --name pvwatch-demo || influx bucket create --name pvwatch-demo --org pvwatch
        listed=$$(influx bucket list --name pvwatch-demo --hide-headers)
        set -- $$listed
        case $$3 in [1-9]*) ;; *) influx bucket update --id $$1 --retention 0 --shard-group-duration 13w ;; esac

  pvwatch-demo:
    <<: *pvwatch
    profiles: [demo]
    depends_on:
      kafka: {condition: service_healthy}
      demo-bucket: {condition: service_completed_successfully}
    ports:
      - 127.0.0.1:8051:8050
    volumes:
      - ./deploy/demo.toml:/etc/pvwatch/demo.toml:ro
    entrypoint:
      - sh
      - -ec
      - |
        python -c 'from pvwatch.simulation import CONFIG; print(CONFIG)' > pvwatch.toml
        cat /etc/pvwatch/demo.toml >> pvwatch.toml
        exec pvwatch run --listen 0.0.0.0:8050

  demo-feeder:
    <<: *pvwatch
    profiles: [demo]
    depends_on:
      pvwatch-demo: {condition: service_healthy}
    command: [feed, "http://pvwatch-demo:8050"]
    healthcheck: {disable: true}

secrets:
  pvwatch_token:
    environment: PVWATCH_TOKEN

volumes:
  kafka:
  influxdb:
  influxdb-config:
  prometheus:
  alertmanager:
  grafana:
