"""The colours, traces and layout that all charts are built from."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from msgspec import Struct

from pvwatch.faults.wording import kind_in_words

Trace = dict[str, Any]
INK, GREY, LIGHT_GREY = "#1d2733", "#8a96a3", "#e7ebef"
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, YELLOW = "#cc79a7", "#56b4e9", "#f0e442"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)


class Chart(Struct, frozen=True):
    """A Plotly figure with its caption, `note`. If there is nothing to draw, `data` is empty and `note` says why."""

    title: str
    note: str
    data: list[Trace] = []
    layout: dict[str, Any] = {}
    warnings: Sequence[str] = ()
    is_wide: bool = True


def chart(
    title: str, note: str, data: list[Trace], y: str, is_wide: bool = True, warnings: Sequence[str] = (), **layout: Any
) -> Chart:
    """Return a chart in the common style. `y` is the title of the y axis, and `layout` is added to Plotly's layout."""
    axis = {"gridcolor": LIGHT_GREY, "zerolinecolor": GREY, "automargin": True}
    layout |= {
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": layout.get("hovermode", "x unified"),
        "xaxis": axis | {"showgrid": False, "tickangle": 0} | layout.get("xaxis", {}),
        "yaxis": axis | {"title": {"text": y, "standoff": 6}, "hoverformat": ".3~f"} | layout.get("yaxis", {}),
    }
    return Chart(title, note, data, layout, warnings, is_wide)


def numbers(values: Iterable[float | None]) -> list[float | None]:
    """Return the values rounded to four decimals, with None for NaN."""
    column = np.array(list(values), dtype=np.float64)
    return [None if value != value else value for value in column.round(4).tolist()]


def local_times(times_s: Iterable[float], zone: str) -> list[str]:
    """Return Unix times as local times in the zone, because Plotly has no time zones."""
    times = pd.to_datetime(np.round(list(times_s)), unit="s", utc=True).tz_convert(zone)
    return list(times.strftime("%Y-%m-%d %H:%M"))


def line(
    name: str, x: Sequence[object], y: Iterable[float | None], colour: str, mode: str = "lines", **style: Any
) -> Trace:
    styles = {"line": {"color": colour, "width": 1.8} | style, "marker": {"color": colour, "size": 4.5}}
    # The name is escaped because it can come from a user, and Plotly interprets HTML tags in it.
    return {"type": "scatter", "mode": mode, "name": html.escape(name, quote=False), "x": x, "y": numbers(y)} | styles


def bars(name: str, x: Sequence[object], y: Iterable[float | None], colour: str) -> Trace:
    return {"type": "bar", "name": html.escape(name, quote=False), "x": x, "y": numbers(y), "marker": {"color": colour}}


def band(
    name: str, x: Sequence[object], low: Iterable[float | None], high: Iterable[float | None], colour: str
) -> list[Trace]:
    """Return the traces that shade the area between `low` and `high`, at the points where both are known."""
    known = [point for point in zip(x, numbers(low), numbers(high), strict=True) if None not in point]
    at, lows, highs = ([point[part] for point in known] for part in range(3))
    edge = {"type": "scatter", "mode": "lines", "x": at, "line": {"width": 0}, "hoverinfo": "skip"}
    fill = f"rgba({', '.join(str(part) for part in bytes.fromhex(colour[1:]))}, 0.2)"
    return [
        edge | {"y": lows, "showlegend": False},
        edge | {"y": highs, "name": name, "fill": "tonexty", "fillcolor": fill},
    ]


def alert_spans(alerts: list[dict[str, Any]], first: str, last: str) -> dict[str, Any]:
    """Return the layout that shades and labels each alert's time span, clipped to the range `first` to `last`."""
    shading = {"type": "rect", "fillcolor": RED, "opacity": 0.12, "line": {"width": 1, "color": RED}, "layer": "below"}
    label = {"showarrow": False, "font": {"color": RED, "size": 11}}
    shapes, labels = [], []
    for number, alert in enumerate(
        alert for alert in alerts if alert["kind"] != "degradation" and alert["severity"] != "info"
    ):
        start, end = ((time or last)[:16].replace("T", " ") for time in (alert["start"], alert["end"]))
        span = {"x0": max(start, first), "x1": min(end, last), "y0": 0, "y1": 1, "yref": "paper"}
        place = {"x": span["x0"], "y": 1 - 0.07 * (number % 3), "yref": "paper", "xanchor": "left", "yanchor": "top"}
        shapes.append(shading | span)
        labels.append(label | place | {"text": kind_in_words(alert["kind"])})
    return {"shapes": shapes, "annotations": labels if len(labels) <= 12 else []}
