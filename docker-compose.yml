# The default secrets are public, and only fit for a trial. See docs/deployment.md.
name: tocsin

x-environment: &environment
  TOCSIN_CONFIG: /etc/tocsin/tocsin.yaml
  TOCSIN_REDIS_URL: redis://:${REDIS_PASSWORD:-local-redis}@redis:6379
  TOCSIN_TOKEN: ${TOCSIN_TOKEN:-local-admin}
  PROMETHEUS_TOKEN: ${PROMETHEUS_TOKEN:-local-prometheus}

x-tocsin: &tocsin
  build: .
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 20s
  volumes: ["./deploy/tocsin.yaml:/etc/tocsin/tocsin.yaml:ro"]
  depends_on:
    redis: {condition: service_healthy}

services:
  redis:
    image: redis:7
    restart: unless-stopped
    command:
      - redis-server
      - --bind
      - 0.0.0.0
      - --port
      - "6379"
      - --requirepass
      - ${REDIS_PASSWORD:-local-redis}
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-local-redis}
    healthcheck:
      test: [CMD, redis-cli, -p, "6379", -e, ping]
      interval: 5s
      start_period: 5m
    volumes: ["redis:/data"]

  api:
    <<: *tocsin
    environment: {<<: *environment, TOCSIN_ROLE: api, TOCSIN_PORT: "8000"}
    ports: ["127.0.0.1:8000:8000"]

  detect:
    <<: *tocsin
    environment: {<<: *environment, TOCSIN_ROLE: detect}

  refit:
    <<: *tocsin
    environment: {<<: *environment, TOCSIN_ROLE: refit}

  notify:
    <<: *tocsin
    environment: {<<: *environment, TOCSIN_ROLE: notify}

  demo:
    <<: *tocsin
    profiles: [demo]
    command: [demo, --url, "http://api:8000"]
    environment:
      TOCSIN_TOKEN: ${TOCSIN_TOKEN:-local-admin}
    healthcheck: {disable: true}
    depends_on:
      api: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    configs: [{source: tocsin_token, target: /run/secrets/tocsin_token}]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  alertmanager:
    image: prom/alertmanager:v0.27.0
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-local-grafana}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streams.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

configs:
  tocsin_token: {content: "${PROMETHEUS_TOKEN:-local-prometheus}"}

volumes:
  redis:
  prometheus:
  alertmanager:
  grafana:
