# The processes read this as they start: after a change, restart the Deployments.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tocsin
data:
  tocsin.yaml: |
    tokens:
      - {token: !env PROMETHEUS_TOKEN, scopes: [ingest, read]}
    rules: []
    receivers:
      - name: alertmanager
        alertmanager: {urls: "http://alertmanager.monitoring.svc:9093"}  # Put yours here.
