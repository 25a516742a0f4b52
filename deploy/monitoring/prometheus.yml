# Scrapes the cluster of `kvctl local up`. From this folder: prometheus --config.file=prometheus.yml
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: thermos
    static_configs:
      - labels:
          # The alerts and the dashboard tell clusters apart by this.
          cluster: local
        targets:
          - 127.0.0.1:7402
          - 127.0.0.1:7412
          - 127.0.0.1:7422
          - 127.0.0.1:7432
          - 127.0.0.1:7442
          - 127.0.0.1:7452
