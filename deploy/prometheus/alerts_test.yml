# promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: one API process goes at 10 min, and the other at 20
    interval: 1m
    input_series:
      - {series: 'up{job="tocsin", instance="a"}', values: 1x9 0x30}
      - {series: 'up{job="tocsin", instance="b"}', values: 1x19 0x20}
    alert_rule_test:
      - {alertname: TocsinDown, eval_time: 21m}
      - alertname: TocsinDown
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No API process answers, or the store is down."}

  - name: a short trouble at 5 min is forgiven, and a lasting one from 20 alerts once
    interval: 1m
    input_series:
      - {series: 'tocsin_partitions_unowned{job="tocsin", instance="a"}', values: 0x4 8 8 0x12 4x20}
      - {series: 'tocsin_partitions_unowned{job="tocsin", instance="b"}', values: 0x4 8 8 0x12 4x20}
      - {series: 'tocsin_receivers_unowned{job="tocsin"}', values: 0x4 3 3 0x12 3x20}
      - {series: 'tocsin_lag_seconds{job="tocsin"}', values: 1x4 90 90 30x12 150x20}
      - {series: 'tocsin_streams_failed{job="tocsin"}', values: 0x4 1 1 0x12 2x20}
    alert_rule_test:
      - {alertname: TocsinPartitionsUnowned, eval_time: 6m}
      - {alertname: TocsinPartitionsUnowned, eval_time: 19m}
      - alertname: TocsinPartitionsUnowned
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tocsin, severity: critical}
            exp_annotations: {summary: 4 partitions have no detect worker.}
      - {alertname: TocsinReceiversUnowned, eval_time: 6m}
      - {alertname: TocsinReceiversUnowned, eval_time: 19m}
      - alertname: TocsinReceiversUnowned
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tocsin, severity: critical}
            exp_annotations: {summary: 3 receivers have no notify worker.}
      - {alertname: TocsinLagging, eval_time: 6m}
      - {alertname: TocsinLagging, eval_time: 19m}
      - alertname: TocsinLagging
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tocsin, severity: warning}
            exp_annotations: {summary: Scoring is 2m 30s behind.}
      - {alertname: TocsinStreamsFailed, eval_time: 6m}
      - {alertname: TocsinStreamsFailed, eval_time: 19m}
      - alertname: TocsinStreamsFailed
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tocsin, severity: warning}
            exp_annotations: {summary: "2 streams are not watched, as their detector raised an error."}

  - name: a few losses are forgiven, and many from 30 min alert
    interval: 1m
    input_series:
      - {series: 'tocsin_observations_accepted_total{job="tocsin"}', values: 0+1000x60}
      - {series: 'tocsin_observations_late_total{job="tocsin"}', values: 0+5x29 150+50x30}
      - {series: 'tocsin_rows_refused_total{job="tocsin"}', values: 0x4 90x24 90+1x30}
      - {series: 'tocsin_refits_total{job="tocsin"}', values: 0+20x60}
      - {series: 'tocsin_refits_failed_total{job="tocsin"}', values: 0+1x29 30+20x30}
    alert_rule_test:
      - {alertname: TocsinObservationsLate, eval_time: 29m}
      - alertname: TocsinObservationsLate
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: tocsin, severity: warning}
            exp_annotations: {summary: Over 1% of observations come after their bin has closed.}
      - {alertname: TocsinRefusingRows, eval_time: 7m}
      - {alertname: TocsinRefusingRows, eval_time: 29m}
      - alertname: TocsinRefusingRows
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: tocsin, severity: warning}
            exp_annotations: {summary: A sender keeps sending bad rows.}
      - {alertname: TocsinRefitsFailing, eval_time: 29m}
      - alertname: TocsinRefitsFailing
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: tocsin, severity: warning}
            exp_annotations: {summary: More than one refit fails for every ten that succeed.}

  - name: one receiver is busy, one has a silenced alarm, and one is dead
    interval: 1m
    input_series:
      - {series: 'tocsin_deliveries_queued{job="tocsin", receiver="busy"}', values: 5x30}
      - {series: 'tocsin_deliveries_total{job="tocsin", receiver="busy"}', values: 0+9x30}
      - {series: 'tocsin_deliveries_dropped_total{job="tocsin", receiver="busy"}', values: 7x30}
      - {series: 'tocsin_deliveries_silenced{job="tocsin", receiver="busy"}', values: 0x30}
      - {series: 'tocsin_deliveries_queued{job="tocsin", receiver="hushed"}', values: 1x30}
      - {series: 'tocsin_deliveries_silenced{job="tocsin", receiver="hushed"}', values: 1x30}
      - {series: 'tocsin_deliveries_silenced{job="tocsin", receiver="dead"}', values: 0x30}
      - {series: 'tocsin_deliveries_queued{job="tocsin", receiver="dead"}', values: 3x30}
      - {series: 'tocsin_deliveries_total{job="tocsin", receiver="dead"}', values: 40x30}
      - {series: 'tocsin_deliveries_dropped_total{job="tocsin", receiver="dead"}', values: 0x19 1x10}
    alert_rule_test:
      - {alertname: TocsinDeliveriesStuck, eval_time: 9m}
      - alertname: TocsinDeliveriesStuck
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: tocsin, receiver: dead, severity: critical}
            exp_annotations: {summary: "3 alarms wait for dead, which takes none."}
      - {alertname: TocsinDeliveriesDropped, eval_time: 19m}
      - alertname: TocsinDeliveriesDropped
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: tocsin, receiver: dead, severity: critical}
            exp_annotations: {summary: Alarms for dead were given up.}
