route:
  receiver: default
  group_by: [alertname]

# Alerts show on Alertmanager's page. To be paged, give the receiver an integration.
receivers:
  - name: default
