# Kafka, InfluxDB and pvwatch. docs/deployment.md says how to make the .env that this needs.
name: pvwatch

services:
  kafka:
    image: apache/kafka:4.0.1
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    # Setting any KAFKA_ property discards the image's defaults, so this is the whole set.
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
    ports:
      - 127.0.0.1:8086:8086
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      DOCKER_INFLUXDB_INIT_ORG: pvwatch
      DOCKER_INFLUXDB_INIT_BUCKET: pvwatch
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${PVWATCH_INFLUXDB_TOKEN:?set it in .env}
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8086/ping"]
      interval: 5s
      timeout: 5s
      retries: 24

  pvwatch:
    build:
      context: .
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    stop_grace_period: 60s
    depends_on:
      kafka:
        condition: service_healthy
      influxdb:
        condition: service_healthy
    ports:
      - 127.0.0.1:8050:8050
    environment:
      PVWATCH_TOKEN: ${PVWATCH_TOKEN:?set it in .env}
      PVWATCH_INFLUXDB_TOKEN: ${PVWATCH_INFLUXDB_TOKEN:?set it in .env}
    volumes:
      - ./deploy/pvwatch.toml:/etc/pvwatch/pvwatch.toml:ro

volumes:
  kafka:
  influxdb:
  influxdb-config:
