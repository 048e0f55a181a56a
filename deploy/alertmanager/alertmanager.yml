route:
  receiver: operators
  group_by: [alertname]
  repeat_interval: 12h
  routes:
    # The demo's plants are not real, and must wake nobody.
    - matchers: ['site =~ "simulated-.*"']
      receiver: nobody
      group_by: [site, kind]
    - matchers: ['alertname = "pvwatch"']
      group_by: [site, kind]
      repeat_interval: 24h

# A store that is away also stops the work behind it.
inhibit_rules:
  - source_matchers: ['alertname = "PvwatchStoreFailing"']
    target_matchers: ['alertname =~ "Pvwatch(Unhealthy|Lagging|Stalled|HearsNothing|AnalysisStale|NeverAnalysed)"']
    equal: [job]

receivers:
  # Until this has email_configs, webhook_configs or the like, alerts show only on Alertmanager's page.
  - name: operators
  - name: nobody
