# For `promtool test rules`. Each case lists all that fires, so a rule cannot fire on another's trouble.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: a healthy service, with the demo off
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'up{job="pvwatch-demo"}', values: 0x200}
      - {series: 'pvwatch_readings_total{job="pvwatch"}', values: 0+100x200}
      - {series: 'pvwatch_rejects_total{job="pvwatch", reason="bad_json"}', values: 0+4x200}
      - {series: 'pvwatch_lag_messages{job="pvwatch", stage="intake"}', values: 5000x200}
      - {series: 'pvwatch_lag_messages{job="pvwatch", stage="processor"}', values: 20x200}
      - {series: 'pvwatch_analysis_age_seconds{job="pvwatch"}', values: 4x200}
      - {series: 'pvwatch_store_errors_total{job="pvwatch"}', values: 0x170 3x30}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples: []

  - name: a restart, and then a process that stays down
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1 1 0 1 1 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: []
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="PvwatchDown"}', value: 1}

  - name: no target at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="PvwatchDown"}', value: 1}

  - name: both stages fall behind
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_readings_total{job="pvwatch"}', values: 0+100x200}
      - {series: 'pvwatch_lag_messages{job="pvwatch", stage="intake"}', values: 200000x30}
      - {series: 'pvwatch_lag_messages{job="pvwatch", stage="processor"}', values: 600x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="PvwatchLagging"}', value: 2}

  - name: a few blocks wait, and none is stored
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_readings_total{job="pvwatch"}', values: 0+100x10 1000x30}
      - {series: 'pvwatch_lag_messages{job="pvwatch", stage="processor"}', values: 3x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: []
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="PvwatchStalled"}', value: 1}

  - name: a long night, and then a whole day
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_readings_total{job="pvwatch"}', values: 0+100x60 6000x1540}
      - {series: 'pvwatch_lag_messages{job="pvwatch", stage="processor"}', values: 0x1600}
    promql_expr_test:
      - expr: *firing
        eval_time: 20h
        exp_samples: []
      - expr: *firing
        eval_time: 26h
        exp_samples:
          - {labels: '{alertname="PvwatchHearsNothing"}', value: 1}

  - name: a tenth is refused
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_readings_total{job="pvwatch"}', values: 0+100x200}
      - {series: 'pvwatch_rejects_total{job="pvwatch", reason="bad_json"}', values: 0+11x200}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="PvwatchRejecting"}', value: 1}

  - name: the analyst stops
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_analysis_age_seconds{job="pvwatch"}', values: 0+60x200}
    promql_expr_test:
      - expr: *firing
        eval_time: 60m
        exp_samples: []
      - expr: *firing
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="PvwatchAnalysisStale"}', value: 1}

  - name: no analyst ever ran
    interval: 5m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_analysis_age_seconds{job="pvwatch"}', values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN}
    promql_expr_test:
      - expr: *firing
        eval_time: 50m
        exp_samples: []
      - expr: *firing
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="PvwatchNeverAnalysed"}', value: 1}

  - name: the store goes away
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_store_errors_total{job="pvwatch"}', values: 0+20x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="PvwatchStoreFailing"}', value: 1}

  - name: a broker goes away
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_health_problems{job="pvwatch"}', values: 0 0 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="PvwatchUnhealthy"}', value: 1}

  - name: a route is stuck
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_notify_errors_total{job="pvwatch", route="mail"}', values: 0+1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 8m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="PvwatchCannotNotify"}', value: 1}

  - name: a notification is set aside, and then discarded
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_set_aside_events{job="pvwatch", route="mail"}', values: 0 1x5 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="PvwatchNotificationRefused"}', value: 1}
      - expr: *firing
        eval_time: 15m
        exp_samples: []

  - name: one process refuses its configuration until that is corrected, and then waits for a restart
    interval: 1m
    input_series:
      - {series: 'up{job="pvwatch"}', values: 1x1600}
      - {series: 'pvwatch_config_last_reload_successful{job="pvwatch", instance="a"}', values: 1x100}
      - {series: 'pvwatch_config_last_reload_successful{job="pvwatch", instance="b"}', values: 0x10 1x90}
      - {series: 'pvwatch_config_needs_restart{job="pvwatch", instance="b"}', values: 0x10 1x90}
    promql_expr_test:
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="PvwatchConfigRefused"}', value: 1}
      - expr: *firing
        eval_time: 30m
        exp_samples: []
      - expr: *firing
        eval_time: 80m
        exp_samples:
          - {labels: '{alertname="PvwatchNeedsRestart"}', value: 1}
