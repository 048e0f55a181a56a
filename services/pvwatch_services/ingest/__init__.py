"""Receive readings from Kafka, MQTT and HTTP, and hand them to aggregation."""

from collections.abc import Awaitable, Callable

from pvwatch.timeseries.readings import Batch

Deliver = Callable[[Batch], Awaitable[None]]  # It returns once the batch is durable.
