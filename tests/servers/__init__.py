"""Real Kafka and InfluxDB on loopback, for the tests and for `make servers`."""
