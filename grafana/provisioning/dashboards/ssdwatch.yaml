# Made by "npm run grafana" from grafana/generator.
apiVersion: 1
providers:
  - name: ssdwatch
    folder: ssdwatch
    type: file
    options:
      path: /usr/share/ssdwatch/grafana/dashboards
