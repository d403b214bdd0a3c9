global:
  scrape_interval: 15s
  evaluation_interval: 30s

rule_files:
  - rules.yml

scrape_configs:
  # The rules and the dashboards select this job by name.
  - job_name: ami-stream
    static_configs:
      - targets: ["worker-1:9108", "worker-2:9108"]
