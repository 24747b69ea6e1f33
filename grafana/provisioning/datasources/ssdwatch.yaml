# Made by "npm run grafana" from grafana/generator.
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
