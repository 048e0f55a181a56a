# The health of pvwatch itself. It sends the plants' alerts to Alertmanager on its own.
groups:
  - name: pvwatch
    rules:
      - alert: PvwatchDown
        expr: up{job="pvwatch"} == 0 or absent(up{job="pvwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A pvwatch process does not answer. Without it, the plants' alerts can lapse as if resolved.

      # Every process reports its whole group's lag. A block holds up to thousands of readings.
      - alert: PvwatchLagging
        expr: |
          max by (job, stage) (pvwatch_lag_messages{job="pvwatch", stage="intake"}) > 100000
          or max by (job, stage) (pvwatch_lag_messages{job="pvwatch", stage="processor"}) > 500
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.stage }} is far behind. Add a process, or look at the store's latency.

      - alert: PvwatchStalled
        expr: |
          max by (job) (pvwatch_lag_messages{job="pvwatch"}) > 0
          and sum by (job) (rate(pvwatch_readings_total{job="pvwatch"}[5m])) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Readings wait, and none is stored. /healthz names the cause.

      # A whole day, because inverters sleep at night.
      - alert: PvwatchHearsNothing
        expr: sum by (job) (rate(pvwatch_readings_total{job="pvwatch"}[1h])) == 0
        for: 23h
        labels: {severity: warning}
        annotations:
          summary: No reading has been stored for a day. Look at /healthz, and at the senders.

      - alert: PvwatchRejecting
        expr: |
          sum by (job) (rate(pvwatch_rejects_total{job="pvwatch"}[1h]))
          / (
            sum by (job) (rate(pvwatch_rejects_total{job="pvwatch"}[1h]))
            + sum by (job) (rate(pvwatch_readings_total{job="pvwatch"}[1h]))
          ) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of the last hour's input was refused. `pvwatch rejects` says why.

      - alert: PvwatchAnalysisStale
        expr: min by (job) (pvwatch_analysis_age_seconds{job="pvwatch"}) > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The analysis has not finished for an hour, so faults may go unnoticed.

      # The age is NaN until the first analysis, and NaN is not above anything.
      - alert: PvwatchNeverAnalysed
        expr: |
          count by (job) (pvwatch_analysis_age_seconds{job="pvwatch"})
          unless count by (job) (pvwatch_analysis_age_seconds{job="pvwatch"} > -Inf)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: No analysis has ever finished. One process needs the role analyst.

      - alert: PvwatchStoreFailing
        expr: sum by (job) (rate(pvwatch_store_errors_total{job="pvwatch"}[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The store is away, or refuses. /healthz has its answer.

      - alert: PvwatchUnhealthy
        expr: max by (job) (pvwatch_health_problems{job="pvwatch"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Kafka, MQTT or another part keeps failing. /healthz names it.

      - alert: PvwatchCannotNotify
        expr: sum by (job, route) (rate(pvwatch_notify_errors_total{job="pvwatch"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The plants' alerts do not get through to {{ $labels.route }}.
