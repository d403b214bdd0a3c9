# The whole system on one machine, fed with the demo fleet. See docs/deployment.md.
x-ami: &ami
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  restart: unless-stopped
  depends_on:
    kafka: {condition: service_healthy}

x-health: &health
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 3m

x-worker: &worker
  <<: *ami
  command: [worker]
  environment:
    AMI_BROKER: kafka:19092
    AMI_CLOCK: ${AMI_CLOCK:-replay} # the demo is history; a head-end needs `live`
  stop_grace_period: 1m
  healthcheck:
    <<: *health
    test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:9108/readyz')"]

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false" # ami-stream creates each with the settings that it needs
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *health
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]

  worker-1:
    <<: *worker
    volumes: ["worker-1:/data"]

  worker-2:
    <<: *worker
    volumes: ["worker-2:/data"]

  console:
    <<: *ami
    command: [console, --host, 0.0.0.0, --token-file, /data/token]
    environment:
      AMI_BROKER: kafka:19092
      AMI_TOKEN: ${AMI_TOKEN:-} # unset: docker compose exec console cat /data/token
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["console:/data"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8080/ready')"]

  feeder:
    <<: *ami
    restart: "no"
    entrypoint: [sh, -ec]
    command:
      - |
        python -m stream.demo --write demo
        ami-stream replay demo/readings.csv demo/events.csv --meters demo/meters.csv --wait
    environment:
      AMI_BROKER: kafka:19092
    depends_on:
      worker-1: {condition: service_healthy}
      worker-2: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -qO-, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    environment:
      # Anyone on this machine may look, and there is no default password: the metrics name no meter.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/pipeline-health.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, wget, -qO-, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  worker-1:
  worker-2:
  console:
  prometheus:
  grafana:
