"""Keep energy from being counted twice, as by a plant's total beside its inverters, or by rows for each phase."""

import re
from collections.abc import Iterator

import pandas as pd

from pvwatch.ingest.vocabulary import plain_words, says, without
from pvwatch.ingest.wizard.column_names import says_grid_or_load
from pvwatch.ingest.wizard.proposed import Proposed
from pvwatch.ingest.wizard.sunlight import Hourly, mismatch, paired, unlike_an_array

_METER_WITHIN = 0.05  # A plant's meter reads less than its inverters, by the losses between them.
_SUM_WITHIN = 0.003  # A computed total differs only by rounding.
_COPY_WITHIN = 0.0005


def counted_twice(arrays: list[Proposed]) -> Iterator[tuple[Proposed, str]]:
    """Yield the proposed arrays that are none, each with the reason."""
    if len(arrays) < 2:
        return
    hourly = {array.id: array.hourly_w() for array in arrays}
    rest = list(arrays)
    for rule in (_other_flows, _phases, _totals, _copies):
        for array, reason in list(rule(rest, hourly)):
            rest = [one for one in rest if one is not array]
            yield array, reason


def _other_flows(arrays: list[Proposed], hourly: dict[str, Hourly]) -> Iterator[tuple[Proposed, str]]:
    """Yield the devices that are named like the grid, a load or a battery, and behave so. A house may be a roof."""
    named = [a for a in arrays if a.sample.device_id and (says_grid_or_load(a.id) or says(plain_words(a.id), "grid"))]
    if others := [array for array in arrays if all(array is not one for one in named)]:
        largest = max(others, key=lambda array: hourly[array.id].sum())
        for array in named:
            if reason := unlike_an_array(hourly[array.id], hourly[largest.id]):
                yield array, reason


def _phases(arrays: list[Proposed], hourly: dict[str, Hourly]) -> Iterator[tuple[Proposed, str]]:
    phases = [array for array in arrays if array.sample.device_id and says(plain_words(array.id), "phase")]
    for whole in arrays if phases else ():
        if mismatch(_sum(phases, hourly), hourly[whole.id]) < _METER_WITHIN and len(phases) > 1:
            yield from ((phase, f"it is a phase of {whole.id}") for phase in phases)
            return


def _totals(arrays: list[Proposed], hourly: dict[str, Hourly]) -> Iterator[tuple[Proposed, str]]:
    wholes = [array for array in arrays if _is_named_as_whole(array)]
    parts = [array for array in arrays if not _is_named_as_whole(array)]
    if not wholes and len(arrays) > 2:
        # An inverter may be as large as two others, so a total without a telling name must be exact, and unnumbered.
        largest = max(arrays, key=lambda array: hourly[array.id].sum())
        parts = [array for array in arrays if array is not largest]
        is_exact = mismatch(_sum(parts, hourly), hourly[largest.id]) < _SUM_WITHIN
        if is_exact and not any(_are_of_a_series(largest, part) for part in parts):
            yield largest, "it is the sum of the others"
        return
    for whole in wholes if parts else ():
        says_so = says(plain_words(f"{whole.label} {whole.leading.candidate.name}"), "whole_plant")
        says_so |= says(plain_words(parts[0].leading.candidate.name), "inverter")
        within = _METER_WITHIN if len(parts) > 1 or says_so else _SUM_WITHIN
        if mismatch(_sum(parts, hourly), hourly[whole.id]) < within:
            yield whole, "it is the sum of the others"


def _copies(arrays: list[Proposed], hourly: dict[str, Hourly]) -> Iterator[tuple[Proposed, str]]:
    """Yield the columns that repeat another under a second name. No two real arrays agree that closely."""
    unnumbered = [a for a in arrays if not a.sample.device_id and not re.search(r"\d|\b[a-z]\b", a.label)]
    for place, array in enumerate(unnumbered):
        if first := next(
            (a for a in unnumbered[:place] if mismatch(hourly[a.id], hourly[array.id]) < _COPY_WITHIN), None
        ):
            yield array, f"it repeats {first.leading.candidate.name!r}"


def possibly_included(arrays: list[Proposed]) -> Iterator[str]:
    """Yield a warning for each array that may be the whole plant, of which the files have only some inverters."""
    parts = [array for array in arrays if says(plain_words(array.label), "inverter")]
    for whole in filter(_is_named_as_whole, arrays if parts else ()):
        some, all_of_it = paired(_sum(parts, {part.id: part.hourly_w() for part in parts}), whole.hourly_w())
        if all_of_it.sum() > some.sum() > 0:
            yield f"{whole.id} may be the whole plant, and include {parts[0].id}. If so, remove one of the two"


def _sum(arrays: list[Proposed], hourly: dict[str, Hourly]) -> Hourly:
    return pd.concat([hourly[array.id] for array in arrays], axis=1).sum(axis=1)


def _is_named_as_whole(array: Proposed) -> bool:
    return not without(plain_words(array.label), "whole_plant", "common", "grid")


def _are_of_a_series(one: Proposed, other: Proposed) -> bool:
    """Return whether two labels differ only in their numbers or letters, as `inverter 1` and `inverter 2` do."""
    return len({re.sub(r"\d+|\b[a-z]\b", "#", plain_words(array.label)) for array in (one, other)}) == 1
