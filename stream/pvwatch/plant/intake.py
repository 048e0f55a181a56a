"""Settings for receiving readings: Kafka, MQTT, size limits and screening."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Annotated, Literal

from msgspec import Meta, field

from pvwatch.plant.devices import Ranges, check_ranges
from pvwatch.plant.section import Count, Positive, Section, Text

KafkaName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]
# Edalati et al. (2015), section 5.
_EDALATI_RANGES: Ranges = {"poa_global": (0, 1400), "temp_air": (-20, 55), "temp_module": (-25, 80)}


class Kafka(Section, frozen=True, kw_only=True):
    bootstrap: Text
    topic: KafkaName = "pv.readings"
    group: KafkaName = "pvwatch"
    partitions: Count = 6
    replication: Count | None = None
    # Snappy, because aiokafka's lz4 costs more CPU time than all the decoding.
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "snappy"
    tls: bool = False
    tls_ca_file: Text | None = None
    tls_cert_file: Text | None = None
    tls_key_file: Text | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    sasl_username: Text | None = None


class Screening(Section, frozen=True, kw_only=True):
    # The codes that 16- and 32-bit registers and data loggers send for "no value".
    sentinels: tuple[float, ...] = (
        *(65535, -32768, 6553.5, 3276.7, -3276.8),
        *(2147483647, -2147483648, 4294967295),
        *(-9999, -7999),
    )
    ranges: Ranges = field(default_factory=dict)
    preset: Literal["edalati"] | None = None
    device_tag: Text = "device"

    def all_ranges(self) -> Ranges:
        return (_EDALATI_RANGES if self.preset else {}) | self.ranges


class Limits(Section, frozen=True, kw_only=True):
    message_bytes: Count = 32 << 20
    message_readings: Count = 1_000_000
    requests_per_s: Positive = 2000.0
    kept_rejects: Count = 10_000


class Mqtt(Section, frozen=True, kw_only=True):
    host: Text
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    subscribe: tuple[Text, ...] = ()
    client_id: Text = "pvwatch"
    username: Text | None = None
    tls: bool = False
    tls_ca_file: Text | None = None
    tls_cert_file: Text | None = None
    tls_key_file: Text | None = None


class Intake(Section, frozen=True, kw_only=True):
    kafka: Kafka | None = None
    mqtt: Mqtt | None = None
    readings: Screening = Screening()
    limits: Limits = Limits()


def check_intake(intake: Intake, own_topics: list[str], where: Callable[[str], str]) -> Iterator[str]:
    """`where` returns the words that say which files have a device's own topic."""
    yield from check_ranges(intake.readings.ranges, "readings.ranges")
    if intake.kafka:
        yield from _check_kafka(intake.kafka)
    yield from _check_mqtt(intake.mqtt, own_topics, where)


def _check_mqtt(mqtt: Mqtt | None, own_topics: list[str], where: Callable[[str], str]) -> Iterator[str]:
    if mqtt is None:
        if own_topics:
            first = own_topics[0]
            yield f"a device has the topic {first!r}{where(first)}, but there is no [mqtt] section; add one"
        return
    if not mqtt.subscribe and not own_topics:
        yield "mqtt: there is nothing to read; give `subscribe`, or a device's `topic` or `topics`"
    if re.search(r"[/\s]|^[^:]+:\d+$", mqtt.host):
        yield f"mqtt: host = {mqtt.host!r} must be only a host name or an IP address; the port goes in `port`"
    if mqtt.tls_ca_file and not mqtt.tls:
        yield "mqtt: tls_ca_file has no effect without tls = true"
    if mqtt.tls_cert_file and not mqtt.tls:
        yield "mqtt: tls_cert_file has no effect without tls = true"
    if mqtt.tls_key_file and not mqtt.tls_cert_file:
        yield "mqtt: tls_key_file needs tls_cert_file"
    for pattern in mqtt.subscribe:
        if not re.fullmatch(r"((\+|[^+#/\0]*)/)*(\+|#|[^+#/\0]*)", pattern):
            yield f"mqtt: in {pattern!r}, + and # must be whole levels, and # the last"
        covers = re.escape(pattern).replace(r"\+", "[^/]*").replace(r"/\#", "(/.*)?").replace(r"\#", ".*")
        # The broker would queue these messages while the service is down, and they have no timestamp.
        if covered := next((topic for topic in own_topics if re.fullmatch(covers, topic)), None):
            yield f"mqtt: subscribe = {pattern!r} covers {covered!r}{where(covered)}, a device's own topic; narrow it"
    for topic, uses in Counter(own_topics).items():
        if uses > 1 or re.search(r"[+#\0]", topic):
            yield f"mqtt: a device's topic, {topic!r}{where(topic)}, must be used once and have no + or #"


def _check_kafka(kafka: Kafka) -> Iterator[str]:
    if bool(kafka.sasl_mechanism) != bool(kafka.sasl_username):
        yield "kafka: sasl_mechanism and sasl_username go together; set both or neither"
    if not kafka.tls and (kafka.tls_ca_file or kafka.tls_cert_file or kafka.tls_key_file):
        yield "kafka: the tls_ files have no effect without tls = true"
    if kafka.tls_key_file and not kafka.tls_cert_file:
        yield "kafka: tls_key_file needs tls_cert_file"
    if kafka.topic in (f"{kafka.group}.blocks", f"{kafka.group}.rejects"):
        yield f"kafka: topic {kafka.topic!r} is used internally by pvwatch; choose another name"
    if not all(re.fullmatch(r"[^/\s]+:\d+", broker.strip()) for broker in kafka.bootstrap.split(",")):
        yield f"kafka: bootstrap = {kafka.bootstrap!r} must be HOST:PORT, or several separated by commas"
