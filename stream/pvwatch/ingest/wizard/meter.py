"""Find the site's grid meter among the columns, and the limit on its export."""

from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.choice import Choice
from pvwatch.ingest.wizard.column_names import GRID
from pvwatch.ingest.wizard.limits import export_limit, export_sign
from pvwatch.ingest.wizard.proposed import Proposed, unused_id
from pvwatch.ingest.wizard.samples import Candidate, Sample, SampledTable, peak
from pvwatch.plant.quantities import QUANTITIES


def with_meter(devices: list[Proposed], found: list[tuple[Sample, SampledTable]]) -> list[Proposed]:
    """Map the first grid meter and find the export limit. Return the meter's device, if it needs one of its own."""
    arrays = [device for device in devices if device.is_array]
    for sample, table in ((sample, table) for sample, table in found if sample.of_kind(GRID)):
        production_w = np.nansum([sample.at(one.sample.time_s, one.power_w()) for one in arrays], axis=0)
        if not (meter := _grid_meter(sample, production_w)):
            continue
        soc = next(
            (sample.at(one.sample.time_s, one.choices["soc"].values) for one in arrays if "soc" in one.choices), None
        )
        limit = export_limit(meter.values, production_w, soc, sample.time_s)
        # A column that runs one way is only a part of the exchange. It is of use if it shows a limit.
        is_two_way = _reads_import(meter) and peak(meter.values) > 0
        if not (is_two_way or meter.candidate.guess.score == 10 or (limit and (limit[0] or _reads_import(meter)))):
            continue
        holder = next((device for device in devices if device.id == sample.device_id), None)
        own_id = sample.device_id or unused_id("meter", {device.id for device in devices})
        device = holder or Proposed(own_id, {}, sample, table)
        device.choices["p_grid"] = meter
        if limit:
            device.export_limit_w = limit[0]
            for array in arrays:
                array.is_throttled = array.sample.at(sample.time_s, limit[1].astype(float)) > 0
        return [] if holder else [device]
    return []


def _grid_meter(sample: Sample, production_w: Floats) -> Choice | None:
    """Return the sample's grid power with export positive, or None. A meter that reads both ways comes first."""
    options = []
    for candidate in sample.of_kind(GRID):
        if sign := 1 if candidate.guess.score == 10 else export_sign(candidate.values, production_w):
            options.append(_as_export(candidate, sign, production_w))
    return max(options, key=lambda option: (_reads_import(option), peak(option.values) > 0), default=None)


def _reads_import(meter: Choice) -> bool:
    return peak(-meter.values) > 0.02 * peak(meter.values)


def _as_export(candidate: Candidate, sign: int, production_w: Floats) -> Choice:
    is_negated = candidate.is_negated != (sign < 0)
    remark = "export is negative in the file" if is_negated else None
    export = replace(candidate, values=sign * candidate.values, is_negated=is_negated, remark=remark)
    if (unit := candidate.guess.unit) in QUANTITIES["p_grid"].units:
        return Choice("p_grid", export, unit or "W")
    is_kw = candidate.guess.score < 10 and peak(np.abs(candidate.values)) < peak(production_w) / 100
    return Choice("p_grid", export, "kW" if is_kw else "W", ("the file gives no unit",) * (candidate.guess.score < 10))
