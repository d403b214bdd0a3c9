apiVersion: 1
providers:
  - name: ami-stream
    folder: ami-stream
    type: file
    options:
      path: /etc/grafana/dashboards
