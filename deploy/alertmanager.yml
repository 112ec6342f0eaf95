# An alert that resolves before its group's next flush is never sent. So each stream or incident is a
# group of its own, which is flushed at once.
route:
  receiver: default
  group_by: [alertname, stream, direction, incident]
  group_wait: 0s
  group_interval: 10s

# Alerts show on Alertmanager's page. To be paged, give the receiver an integration.
receivers:
  - name: default
