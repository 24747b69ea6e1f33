# Made by "npm run grafana" from grafana/generator.
# SSDWATCH_INFLUXDB_AUTHORIZATION must not be empty for InfluxDB 3. Without a token, set it to "Bearer none".
apiVersion: 1
datasources:
  - name: ssdwatch
    uid: ssdwatch-influxdb
    type: influxdb
    access: proxy
    url: $SSDWATCH_INFLUXDB_URL
    jsonData:
      version: InfluxQL
      dbName: $SSDWATCH_INFLUXDB_DATABASE
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: $SSDWATCH_INFLUXDB_AUTHORIZATION
