"""Real Kafka, InfluxDB, Mosquitto, Prometheus and Alertmanager on loopback, for the tests and for `make servers`."""
