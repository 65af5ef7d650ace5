# Scrapes the four daemons of ../config. docs/monitoring.md has the metrics and the runbook.

global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - hours.yml
  - alerts.yml

# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]

scrape_configs:
  # hours.yml goes by this job's name, and by the labels market and environment. Remove the daemons that you do not run.
  - job_name: feedhandler
    static_configs:
      - targets: ["127.0.0.1:9107"]
        labels: { market: XEUR, environment: production }
      - targets: ["127.0.0.1:9108"]
        labels: { market: XEUR, environment: simulation }
      - targets: ["127.0.0.1:9109"]
        labels: { market: XETR, environment: production }
      - targets: ["127.0.0.1:9110"]
        labels: { market: XETR, environment: simulation }
