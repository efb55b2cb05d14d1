# Kafka, the service, and a simulated ad platform that follows its split.
#   docker compose up --build    then open http://localhost:8080
#   docker compose down -v       to start afresh
name: bestbasis

services:
  kafka:
    image: apache/kafka:4.1.2
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes: ["kafka:/var/lib/kafka/data"]

  # It waits for Kafka by itself, and /readyz says when it has found it.
  service:
    build: .
    command: [serve, /configs/split-quick.yaml]
    environment:
      BESTBASIS_BROKERS: kafka:9092
      BESTBASIS_ADVERTISE: service:8080
      # The port is published to this machine only. Set the tokens before you publish it further.
      BESTBASIS_ALLOW_ANONYMOUS: "true"
      BESTBASIS_TOKEN: ${BESTBASIS_TOKEN:-}
      BESTBASIS_FEED_TOKEN: ${BESTBASIS_FEED_TOKEN:-}
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["data:/data"]
    depends_on: [kafka]
    restart: unless-stopped
    healthcheck:
      test: [CMD, /usr/local/bin/bestbasis, status, live-ads]
      interval: 5s
      start_period: 2m

  platform:
    build: .
    command: [platform, /configs/split-quick.yaml, --brokers, "kafka:9092", --pace, 1s]
    depends_on:
      service: {condition: service_healthy}
    restart: on-failure

volumes:
  kafka:
  data:
