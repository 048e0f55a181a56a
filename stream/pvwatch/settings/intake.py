"""The ways by which readings come in, and what is refused on all of them."""

import re
from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta, field

from pvwatch.settings.devices import Ranges, check_ranges
from pvwatch.settings.section import Count, Section, Text

KafkaName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]


class Kafka(Section, frozen=True, kw_only=True):
    bootstrap: Text
    topic: KafkaName = "pv.readings"
    group: KafkaName = "pvwatch"
    partitions: Count = 6
    replication: Count | None = None
    tls: bool = False
    tls_ca_file: Text | None = None
    tls_cert_file: Text | None = None
    tls_key_file: Text | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    sasl_username: Text | None = None


class Screening(Section, frozen=True, kw_only=True):
    # What 16- and 32-bit registers and data loggers send for "no value".
    sentinels: tuple[float, ...] = (65535, -9999, -32768, 2147483647, -2147483648, 4294967295)
    ranges: Ranges = field(default_factory=dict)


class Intake(Section, frozen=True, kw_only=True):
    kafka: Kafka | None = None
    readings: Screening = Screening()


def check_intake(intake: Intake) -> Iterator[str]:
    yield from check_ranges(intake.readings.ranges, "readings.ranges")
    if intake.kafka:
        yield from _check_kafka(intake.kafka)


def _check_kafka(kafka: Kafka) -> Iterator[str]:
    if bool(kafka.sasl_mechanism) != bool(kafka.sasl_username):
        yield "kafka: sasl_mechanism and sasl_username go together"
    if not kafka.tls and (kafka.tls_ca_file or kafka.tls_cert_file or kafka.tls_key_file):
        yield "kafka: the tls_ files have no effect without tls = true"
    if kafka.tls_key_file and not kafka.tls_cert_file:
        yield "kafka: tls_key_file needs tls_cert_file"
    if kafka.topic in (f"{kafka.group}.blocks", f"{kafka.group}.rejects"):
        yield f"kafka: topic {kafka.topic!r} is one of the service's own"
    if not all(re.fullmatch(r"[^/\s]+:\d+", broker.strip()) for broker in kafka.bootstrap.split(",")):
        yield f"kafka: bootstrap = {kafka.bootstrap!r} must be HOST:PORT, or several with commas"
