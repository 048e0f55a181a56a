apiVersion: 1

datasources:
  - name: pvwatch
    uid: pvwatch
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData: {dbName: pvwatch, httpMode: POST, httpHeaderName1: Authorization}
    secureJsonData:
      httpHeaderValue1: Token ${INFLUXDB_TOKEN}

  # This data source works only after the demo profile has run and created its bucket.
  - name: pvwatch-demo
    uid: pvwatch-demo
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    jsonData: {dbName: pvwatch-demo, httpMode: POST, httpHeaderName1: Authorization}
    secureJsonData:
      httpHeaderValue1: Token ${INFLUXDB_TOKEN}

  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData: {timeInterval: 15s}
