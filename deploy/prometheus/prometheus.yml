# Prometheus's settings in compose.yaml. Add your other daemons to the targets.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: timed
    static_configs:
      - targets: ["timed:9124"]
