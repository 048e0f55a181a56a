route:
  receiver: operators
  group_by: [alertname]
  repeat_interval: 12h
  routes:
    # The demo's plants are simulated, so their alerts must not notify anyone.
    - matchers: ['site =~ "simulated-.*"']
      receiver: nobody
      group_by: [site, kind]
    - matchers: ['alertname = "pvwatch"']
      group_by: [site, kind]
      repeat_interval: 24h

# A failing store also triggers these other alerts, so suppress them while it fails.
inhibit_rules:
  - source_matchers: ['alertname = "PvwatchStoreFailing"']
    target_matchers: ['alertname =~ "Pvwatch(Unhealthy|Lagging|Stalled|HearsNothing|AnalysisStale|NeverAnalysed)"']
    equal: [job]

receivers:
  # Add email_configs, webhook_configs or similar here. Until then, alerts appear only on Alertmanager's web page.
  - name: operators
  - name: nobody
