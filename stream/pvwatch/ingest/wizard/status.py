"""Choose the columns of an inverter's state: its status code, and its battery's charge."""

import numpy as np

from pvwatch._util.columns import Floats
from pvwatch.ingest.wizard.choice import Choice
from pvwatch.ingest.wizard.samples import Sample, peak
from pvwatch.plant.quantities import QUANTITIES

_MOST_CODES = 40


def codes_of(values: Floats) -> list[int]:
    return [int(code) for code in np.unique(values[~np.isnan(values)])]


def status_and_charge(sample: Sample, owner: str, is_alone: bool, power_w: Floats) -> dict[str, Choice]:
    """Return the `status` and `soc` of one array. `is_alone` says that the sample has no other array."""
    chosen = {}
    own = [c for c in sample.of_kind("status", "soc") if is_alone or c.guess.owner == owner]
    if codes := [c for c in own if c.guess.kind == "status" and _are_codes(c.values, power_w)]:
        best = max(codes, key=lambda c: (len(codes_of(c.values)) > 1, c.guess.owner == owner, c.guess.score))
        # A code that never changes, under a name of its own, may be that of any part of the plant.
        if len(codes_of(best.values)) > 1 or best.guess.owner in (owner, ""):
            chosen["status"] = Choice("status", best, "")
    # A charge that never passes 1 is a fraction, and there is no unit for that.
    if charges := [c for c in own if c.guess.kind == "soc" and np.nanmin(c.values) >= 0 and 1 < peak(c.values) <= 101]:
        chosen["soc"] = Choice("soc", max(charges, key=lambda c: c.guess.score), "%")
    return chosen


def _are_codes(values: Floats, power_w: Floats) -> bool:
    """Return whether the values are a few whole numbers. Averaged codes are not, and text is missing here."""
    known = values[~np.isnan(values)]
    is_whole = (known == known.round()).all() and np.abs(known).max() <= QUANTITIES["status"].high
    return bool(is_whole and len(np.unique(known)) <= _MOST_CODES and len(known) >= 0.9 * (power_w > 0).sum())
