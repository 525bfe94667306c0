apiVersion: 1

providers:
  - name: timed
    type: file
    options:
      path: /etc/grafana/dashboards
