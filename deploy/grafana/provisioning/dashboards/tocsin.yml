apiVersion: 1
providers:
  - name: Tocsin
    folder: Tocsin
    type: file
    options: {path: /etc/grafana/dashboards}
