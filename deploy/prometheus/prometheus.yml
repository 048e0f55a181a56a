global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: pvwatch
    authorization:
      credentials_file: /run/secrets/pvwatch_token
    static_configs:
      - targets: ["pvwatch:8050"]

  # This target is down unless the demo profile is running. No alert rule uses it.
  - job_name: pvwatch-demo
    authorization:
      credentials_file: /run/secrets/pvwatch_token
    static_configs:
      - targets: ["pvwatch-demo:8050"]
