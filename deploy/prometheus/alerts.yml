# Alerts on Tocsin's own health. Every API process reports the whole service, hence `max`.
groups:
  - name: tocsin
    rules:
      - alert: TocsinDown
        expr: absent(up{job="tocsin"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No API process answers, or the store is down.

      - alert: TocsinPartitionsUnowned
        expr: max by (job) (tocsin_partitions_unowned) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} partitions have no detect worker."

      - alert: TocsinReceiversUnowned
        expr: max by (job) (tocsin_receivers_unowned) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} receivers have no notify worker."

      - alert: TocsinLagging
        expr: max by (job) (tocsin_lag_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Scoring is {{ $value | humanizeDuration }} behind.

      - alert: TocsinRefusingRows
        expr: max by (job) (rate(tocsin_rows_refused_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A sender keeps sending bad rows.

      - alert: TocsinObservationsLate
        expr: >
          max by (job) (rate(tocsin_observations_late_total[5m]))
          > 0.01 * max by (job) (rate(tocsin_observations_accepted_total[5m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of observations come after their bin has closed.

      - alert: TocsinRefitsFailing
        expr: >
          max by (job) (increase(tocsin_refits_failed_total[1h]))
          > 0.1 * max by (job) (increase(tocsin_refits_total[1h]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: More than one refit fails for every ten that succeed.

      - alert: TocsinStreamsFailed
        expr: max by (job) (tocsin_streams_failed) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} streams are not watched, as their detector raised an error."

      - alert: TocsinDeliveriesStuck
        expr: >
          max by (job, receiver) (tocsin_deliveries_queued - tocsin_deliveries_silenced) > 0
          unless max by (job, receiver) (rate(tocsin_deliveries_total[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} alarms wait for {{ $labels.receiver }}, which takes none."

      - alert: TocsinDeliveriesDropped
        expr: max by (job, receiver) (increase(tocsin_deliveries_dropped_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: Alarms for {{ $labels.receiver }} were given up.
