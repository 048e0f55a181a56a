"""Readings through Kafka: intake forwards messages as blocks, and the processor stores those blocks."""
