# The config of docker-compose.yml. After a change: docker compose restart
tokens:
  - {token: !env PROMETHEUS_TOKEN, scopes: [ingest, read]}

rules:
  - metric: prometheus_http_requests_total  # an example, which prometheus.yml sends
    sum_by: [job]
    settings: {detector: mmpp}

external_url: http://localhost:8000
receivers:
  - name: alertmanager
    alertmanager: {urls: "http://alertmanager:9093"}
