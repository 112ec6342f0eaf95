global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]

scrape_configs:
  - job_name: tocsin
    authorization: {credentials_file: /run/secrets/tocsin_token}
    static_configs: [{targets: ["api:8000"]}]
  - job_name: prometheus
    static_configs: [{targets: ["prometheus:9090"]}]

remote_write:
  - url: http://api:8000/api/v1/write
    authorization: {credentials_file: /run/secrets/tocsin_token}
    write_relabel_configs:
      # An example. Name the metrics to watch here, and give each a rule in tocsin.yaml.
      - source_labels: [__name__]
        regex: prometheus_http_requests_total
        action: keep
