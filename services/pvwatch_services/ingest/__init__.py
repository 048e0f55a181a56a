"""Receive readings from Kafka, MQTT and HTTP, and hand them to aggregation."""
