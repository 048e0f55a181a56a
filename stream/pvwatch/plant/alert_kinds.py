"""The kinds and severities of alerts, by which notification routes select them."""

from typing import Literal

Kind = Literal[
    "outage",
    "string_loss",
    "shading",
    "snow",
    "soiling",
    "derating",
    "irradiance_sensor",
    "temperature_sensor",
    "clock_shift",
    "no_data",
    "degradation",
    "low_pr",
    "high_pr",
]
Severity = Literal["warning", "critical"]
