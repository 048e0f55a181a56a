"""Real Kafka, InfluxDB and Mosquitto on loopback, for the tests and for `make servers`."""
