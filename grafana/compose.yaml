# InfluxDB and Grafana on this machine's loopback, with ssdwatch's dashboards and alert rules.
services:
  influxdb:
    image: influxdb:1.8
    restart: unless-stopped
    environment:
      INFLUXDB_DB: ssdwatch
      INFLUXDB_DATA_INDEX_VERSION: tsi1
      INFLUXDB_REPORTING_DISABLED: "true"
    ports: ["127.0.0.1:8086:8086"]
    volumes: ["influxdb:/var/lib/influxdb"]
  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    depends_on: [influxdb]
    environment:
      SSDWATCH_INFLUXDB_URL: http://influxdb:8086
      SSDWATCH_INFLUXDB_DATABASE: ssdwatch
      # A server without authentication ignores this. InfluxDB 3 refuses an empty one even then.
      SSDWATCH_INFLUXDB_AUTHORIZATION: Bearer none
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./provisioning:/etc/grafana/provisioning:ro
      - ./dashboards:/usr/share/ssdwatch/grafana/dashboards:ro
volumes:
  influxdb:
  grafana:
