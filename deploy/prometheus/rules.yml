# Alerts about the health of pvwatch itself. Plant alerts are not defined here: pvwatch sends them to Alertmanager.
groups:
  - name: pvwatch
    rules:
      - alert: PvwatchDown
        expr: up{job="pvwatch"} == 0 or absent(up{job="pvwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A pvwatch process is not responding. While it is down, plant alerts can expire as if they were resolved.

      # Every process reports the lag of its whole consumer group, hence max and not sum.
      # The processor's limit is lower because it counts blocks, each of which can hold thousands of readings.
      - alert: PvwatchLagging
        expr: |
          max by (job, stage) (pvwatch_lag_messages{job="pvwatch", stage="intake"}) > 100000
          or max by (job, stage) (pvwatch_lag_messages{job="pvwatch", stage="processor"}) > 500
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.stage }} stage has a large backlog. Check the store's latency, or add a process.

      - alert: PvwatchStalled
        expr: |
          max by (job) (pvwatch_lag_messages{job="pvwatch"}) > 0
          and sum by (job) (rate(pvwatch_readings_total{job="pvwatch"}[5m])) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Readings are waiting, but none is being stored. See /healthz for the cause.

      # This waits a whole day, because many inverters send nothing at night.
      - alert: PvwatchHearsNothing
        expr: sum by (job) (rate(pvwatch_readings_total{job="pvwatch"}[1h])) == 0
        for: 23h
        labels: {severity: warning}
        annotations:
          summary: No reading has been stored for a day. Check /healthz and the devices that send readings.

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
          summary: Over 5% of the last hour's input was refused. Run `pvwatch rejects` to see why.

      - alert: PvwatchAnalysisStale
        expr: min by (job) (pvwatch_analysis_age_seconds{job="pvwatch"}) > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The periodic analysis has not finished for an hour, so plant faults may go unnoticed.

      # The age is NaN until the first analysis has finished, and NaN fails the comparison with -Inf.
      - alert: PvwatchNeverAnalysed
        expr: |
          count by (job) (pvwatch_analysis_age_seconds{job="pvwatch"})
          unless count by (job) (pvwatch_analysis_age_seconds{job="pvwatch"} > -Inf)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The periodic analysis has never finished. Check that a process is running with the analyst role.

      - alert: PvwatchStoreFailing
        expr: sum by (job) (rate(pvwatch_store_errors_total{job="pvwatch"}[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The store is unreachable or is refusing requests. See /healthz for the error.

      - alert: PvwatchUnhealthy
        expr: max by (job) (pvwatch_health_problems{job="pvwatch"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Kafka, MQTT or another component keeps failing. See /healthz for which one.

      - alert: PvwatchConfigRefused
        expr: min by (job) (pvwatch_config_last_reload_successful{job="pvwatch"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A changed configuration is not in force, and a restart would fail on it. The log has the cause.

      - alert: PvwatchNeedsRestart
        expr: max by (job) (pvwatch_config_needs_restart{job="pvwatch"}) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A change to the Kafka or InfluxDB settings takes effect only after a restart.

      - alert: PvwatchCannotNotify
        expr: sum by (job, route) (rate(pvwatch_notify_errors_total{job="pvwatch"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Plant alerts cannot be delivered on the notification route {{ $labels.route }}.

      - alert: PvwatchNotificationRefused
        expr: max by (job, route) (pvwatch_set_aside_events{job="pvwatch"}) > 0
        labels: {severity: critical}
        annotations:
          summary: The route {{ $labels.route }} refused plant alerts. `pvwatch notify` lists them.
