"""Decode the messages that arrive by Kafka, MQTT and HTTP."""
