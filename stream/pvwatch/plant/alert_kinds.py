"""The kinds and severities of incidents, by which notification routes select them."""

from typing import Literal, get_args

Kind = Literal[
    "outage",
    "string_loss",
    "shading",
    "snow",
    "soiling",
    "derating",
    "tracker",
    "irradiance_sensor",
    "temperature_sensor",
    "clock_shift",
    "no_data",
    "degradation",
    "low_pr",
    "high_pr",
]
Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # In rising order.
