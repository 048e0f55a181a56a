"""Turn a chart's Plotly data into plain shapes, so that the PDF shows what the page does without a browser.

It knows lines, markers, bands, bars, heat maps and shaded spans.
Positions are fractions of the plot, from its top left corner.
"""

import html
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pvwatch._util.columns import Row
from pvwatch_services.reports.charts.figure import INK, Chart, Trace

_BAR_WIDTH = 0.78  # Of the distance between two bars.
_SHADES_IN_LEGEND = 7
_MARGIN = 0.04  # Of the range, so that no point lies on the frame.
# The spacing of a date axis's ticks, from the finest, and the format of their labels.
_DATE_TICKS = {"D": "%d %b", "2D": "%d %b", "W-MON": "%d %b", "SMS": "%d %b"}
_DATE_TICKS |= {
    "MS": "%b %Y",
    "2MS": "%b %Y",
    "QS": "%b %Y",
    "2QS": "%b %Y",
    "YS": "%Y",
    "2YS": "%Y",
    "5YS": "%Y",
    "20YS": "%Y",
}


class _Axis:
    """An axis of numbers, dates or categories. `fit` must be called before `place` and `ticks`."""

    def __init__(self, values: list[Any], layout: Row, is_vertical: bool) -> None:
        self._layout, self._is_flipped = layout, is_vertical != (layout.get("autorange") == "reversed")
        texts = [one for one in values if isinstance(one, str)]
        self.is_date = bool(texts) and layout.get("type") != "category" and texts[0][:4].isdigit()
        self.categories = [] if self.is_date else layout.get("ticktext") or list(dict.fromkeys(texts))
        self._low, self._high = 0.0, 1.0

    def numbers(self, values: Sequence[Any]) -> list[float]:
        """Return the values as numbers, with NaN for the unknown. Dates count in days."""
        if self.is_date:
            return list(np.array(values, "datetime64[m]").astype(float) / 1440)
        return list(np.array([self.categories.index(one) if isinstance(one, str) else one for one in values], float))

    def fit(self, numbers: list[float]) -> None:
        known = [one for one in numbers if math.isfinite(one)] + [0.0] * (self._layout.get("rangemode") == "tozero")
        low, high = min(known, default=0), max(known, default=1)
        margin = 0.5 if low == high else (high - low) * _MARGIN
        self._low, self._high = self._layout.get("range", (low - margin * (low != 0), high + margin))
        if self.categories:
            self._low, self._high = -0.5, len(self.categories) - 0.5

    def place(self, number: float) -> float:
        share = min(max((number - self._low) / (self._high - self._low), 0), 1)
        return round(float(1 - share if self._is_flipped else share), 4)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        if self.categories:
            return [(self.place(index), html.unescape(name)) for index, name in enumerate(self.categories)]
        if self.is_date:
            first, last = pd.to_datetime([math.ceil(self._low - 0.5), math.floor(self._high - 0.5)], unit="D")
            is_monthly = "%Y" in self._layout.get("tickformat", "")
            spacings = [(one, spec) for one, spec in _DATE_TICKS.items() if "%Y" in spec or not is_monthly]
            found = ((pd.date_range(first, last, freq=spacing), spec) for spacing, spec in spacings)
            days, spec = next((one for one in found if len(one[0]) <= most), (pd.DatetimeIndex([]), ""))
            noon = 0.5 * ("%d" in spec)  # A day's value is drawn at its noon.
            return [(self.place(day.timestamp() / 86_400 + noon), day.strftime(spec).lstrip("0")) for day in days]
        power = 10.0 ** math.floor(math.log10(rough := (self._high - self._low) / most))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        decimals, values = (
            max(-math.floor(math.log10(step)), 0),
            range(math.ceil(self._low / step), math.floor(self._high / step) + 1),
        )
        return [(self.place(count * step), f"{count * step:,.{decimals}f}") for count in values]


def draw(chart: Chart) -> Row:
    """Return the chart's shapes, ticks and legend, as templates/report.typ takes them."""
    layout = chart.layout
    x, y = (
        _Axis([one for trace in chart.data for one in trace[name]], layout[f"{name}axis"], name == "y") for name in "xy"
    )
    shapes = [*_bars([one for one in chart.data if one["type"] == "bar"], layout.get("barmode", "group"), x, y)]
    heat_maps, lines = ([one for one in chart.data if one["type"] == kind] for kind in ("heatmap", "scatter"))
    shapes += [shape for trace in heat_maps for shape in _cells(trace, x)]
    shapes += [shape for index in range(len(lines)) for shape in _scatter(lines[index], lines[index - 1], x, y)]
    for axis, part in ((x, 0), (y, 1)):
        axis.fit([point[part] for shape in shapes for point in shape["points"]])
    placed = [one | {"points": [(x.place(at), y.place(value)) for at, value in one["points"]]} for one in shapes]
    named = [one for one in chart.data if one.get("name") and one.get("showlegend", True)]
    legend = [_legend_entry(one) for one in named if layout.get("showlegend", len(named) > 1)]
    for trace in heat_maps:
        steps = np.linspace(trace["zmin"], trace["zmax"], _SHADES_IN_LEGEND)
        legend += [_shape("bar", [], _shade(trace, value), name=f"{value:.0%}") for value in steps]
    return {
        "shapes": [*_spans(layout, x), *placed],
        "x_ticks": x.ticks(8 if chart.is_wide else 4),
        "y_ticks": y.ticks(6),
        "rows": len(y.categories),
        "unit": layout["yaxis"]["title"]["text"] or layout["xaxis"].get("title", {}).get("text", ""),
        "legend": legend,
    }


def _shape(kind: str, points: Any, colour: str, **style: Any) -> Row:
    if colour.startswith("rgba("):
        *channels, opacity = map(float, colour[5:-1].split(","))
        colour = f"#{bytes([*map(int, channels), round(255 * opacity)]).hex()}"
    return {"kind": kind, "points": list(points), "colour": colour} | style


def _legend_entry(trace: Trace) -> Row:
    colour, name = trace.get("fillcolor") or trace["marker"]["color"], html.unescape(trace["name"])
    kind = "bar" if trace["type"] == "bar" or "fill" in trace else "line" if "lines" in trace["mode"] else "dots"
    return _shape(kind, [], colour, name=name, is_dashed="dash" in trace.get("line", {}))


def _bars(traces: list[Trace], mode: str, x: _Axis, y: _Axis) -> Iterator[Row]:
    stacked = defaultdict[tuple[float, bool], float](float)
    for order, trace in enumerate(traces):
        places, sizes, colours = x.numbers(trace["x"]), y.numbers(trace["y"]), trace["marker"]["color"]
        width = _BAR_WIDTH * min(np.diff(places), default=1)
        count, order = (len(traces), order) if mode == "group" else (1, 0)
        for index, (place, size) in enumerate(zip(places, sizes, strict=True)):
            if math.isnan(size):
                continue
            base = trace["base"][index] if "base" in trace else stacked[place, size > 0]
            stacked[place, size > 0] += size * (mode == "relative")
            left = place + width * (order / count - 0.5)
            corners = [(left, base), (left + width / count, base + size)]
            colour = colours if isinstance(colours, str) else colours[index]
            is_hatched = "pattern" in trace["marker"] and bool(trace["marker"]["pattern"]["shape"][index])
            yield _shape("bar", corners, colour, is_hatched=is_hatched)
            if trace.get("textposition") == "outside":
                yield _shape("value", [(place, max(base, base + size))], INK, text=trace["text"][index])


def _cells(trace: Trace, x: _Axis) -> Iterator[Row]:
    for row, values in zip(trace["y"], trace["z"], strict=True):
        for day, value in zip(x.numbers(trace["x"]), values, strict=True):
            if value is not None:
                yield _shape("bar", [(day, row - 0.46), (day + 1, row + 0.46)], _shade(trace, value), is_hatched=False)


def _shade(trace: Trace, value: float) -> str:
    stops, colours = zip(*trace["colorscale"], strict=True)
    share, channels = (
        (value - trace["zmin"]) / (trace["zmax"] - trace["zmin"]),
        [bytes.fromhex(one[1:]) for one in colours],
    )
    return f"#{bytes(round(np.interp(share, stops, channel)) for channel in zip(*channels, strict=True)).hex()}"


def _scatter(trace: Trace, before: Trace, x: _Axis, y: _Axis) -> Iterator[Row]:
    def points_of(one: Trace) -> list[tuple[float, float]]:
        return list(zip(x.numbers(one["x"]), y.numbers(one["y"]), strict=True))

    points, style = points_of(trace), trace.get("line", {})
    runs = [list(run) for is_gap, run in groupby(points, lambda point: math.isnan(point[1])) if not is_gap]
    if "fill" in trace and points:
        yield _shape("area", [*points, *points_of(before)[::-1]], trace["fillcolor"])
    if "lines" in trace["mode"] and style["width"]:
        half = min(np.diff([at for at, _ in points]), default=1) / 2
        for run in runs:
            steps = ((at + side, value) for at, value in run for side in (-half, half))
            yield _shape(
                "line",
                steps if style.get("shape") == "hvh" else run,
                style["color"],
                width=style["width"],
                is_dashed="dash" in style,
            )
    if error := trace.get("error_x"):
        for (at, place), below, above in zip(points, error["arrayminus"], error["array"], strict=True):
            yield _shape("line", [(at - below, place), (at + above, place)], error["color"], width=2, is_dashed=False)
    if "markers" in trace["mode"]:
        yield _shape(
            "dots", (one for run in runs for one in run), trace["marker"]["color"], size=trace["marker"]["size"]
        )


def _spans(layout: Row, x: _Axis) -> Iterator[Row]:
    for span in layout.get("shapes", ()):
        left, right = map(x.place, x.numbers([span["x0"], span["x1"]]))
        colour = f"{span['fillcolor']}{round(255 * span['opacity']):02x}"
        yield _shape("bar", [(left, 0), (right, 1)], colour, is_hatched=False)
    for label in layout.get("annotations", ()):
        at = (x.place(x.numbers([label["x"]])[0]), 0.04 + 1.3 * (1 - label["y"]))
        yield _shape("text", [at], label["font"]["color"], text=label["text"])
