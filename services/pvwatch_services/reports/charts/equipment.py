"""Charts of one part of an array: its inverter's inputs, and its tracker."""

from datetime import date
from itertools import cycle

import numpy as np

from pvwatch._util.columns import Row
from pvwatch._util.dates import DAY_S
from pvwatch.performance.samples import INPUT_COLUMNS, column, time_days
from pvwatch.physics.transposition import Sky
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import figure
from pvwatch_services.reports.charts.figure import BLUE, GREEN, GREY, PURPLE, RED, SKY, Chart, chart, line
from pvwatch_services.reports.queries import Reports

_MOST_NAMED = 8  # More inputs would bury the chart under its legend.


def inputs(reports: Reports, array_id: str, days: Dates, failed: str = "") -> list[Chart]:
    """Return a chart of the array's inputs, if it has any readings of them. `failed` lists the ids to stress."""
    data, span = reports.days(array_id), range(*days.days())
    own = data.fleet.arrays[data.number].inputs
    if not own:
        return []
    samples = data.profiles(span.start).within(span).samples
    time_s = time_days(samples) * DAY_S
    # An empty point in each night or data gap keeps Plotly from drawing a line across it.
    gaps = np.flatnonzero(np.diff(time_s) > 2 * 60 * column(samples, "minutes")[1:].clip(15)) + 1
    x = figure.local_times(np.insert(time_s, gaps, time_s[gaps] - 60), reports.zone(array_id))
    traces, units = [], set()
    for one, name, colour in zip(own, INPUT_COLUMNS, cycle((BLUE, GREEN, SKY, PURPLE)), strict=False):
        if not np.isnan(values := column(samples, name)).all():
            has_failed, is_power = f", {one.id}, " in f", {failed}, ", bool(one.power or one.voltage)
            trace = line(
                one.id, x, np.insert(values / (1000 if is_power else 1), gaps, np.nan), RED if has_failed else colour
            )
            trace["line"]["width"] = 3.5 if has_failed else 1.5
            traces.append(trace | {"showlegend": has_failed or len(own) <= _MOST_NAMED})
            units.add("kW" if is_power else "A")
    note = "Each string or MPP tracker of the inverter." + " A thick line is one that gave too little." * bool(failed)
    return [chart("Inputs", note, traces, " or ".join(sorted(units)))] if traces else []


def tracker_angle(reports: Reports, array_id: str, day: date, evidence: Row) -> list[Chart]:
    """Return a chart of a working tracker's angle on this day, beside the angle that the output suggests."""
    fleet, zone = reports.fleet, reports.zone(array_id)
    number = fleet.find_array(array_id)
    if not (tracker := fleet.arrays[number].tracker) or evidence.keys().isdisjoint({"angle_deg", "offset_deg"}):
        return []
    time_s = np.arange(*Dates(day, day).span_s(zone), 600)
    sky = Sky.dark(time_s / 60, fleet.latitudes[number], fleet.longitudes[number])
    working, x = sky.rotation(tracker)[sky.up > 0], figure.local_times(time_s[sky.up > 0], zone)
    seeming = np.full(len(x), evidence["angle_deg"]) if "angle_deg" in evidence else working + evidence["offset_deg"]
    data = [line("a working tracker", x, working, GREY, dash="dot"), line("fitted to the output", x, seeming, RED)]
    facing = (tracker.axis_azimuth + 90) % 360
    note = f"Both angles are modelled, not measured. A positive one faces an azimuth of {facing:.0f}°."
    return [chart("Tracker angle", note, data, "degrees")]
