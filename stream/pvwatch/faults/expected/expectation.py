"""What one reference expects of an array on one day."""

from dataclasses import dataclass

from pvwatch._util.columns import Bools, Floats, Ints
from pvwatch.faults.expected.reference import Reference

SUNNY = 0.7  # The direct share from which shade would show.


@dataclass(frozen=True)
class Expectation:
    """Outputs are shares of the rating, at the array's recent performance index. They are NaN without a reference."""

    reference: Reference
    is_trained: bool
    shares_clouds: bool  # False for a satellite or a distant peer, which can be wrong for hours on end.
    clipping_limit: float
    potential: Floats  # Without clipping or curtailment.
    output: Floats
    sigma: Floats  # The standard deviation of actual over expected output.
    may_lose: Floats  # The share of the output that known shade may take.
    may_gain: Floats  # The share that the array would gain if that shade receded.
    direct: Floats  # 1 in full sun, 0 under cloud.
    is_new_sun: Bools  # The sun is low, and lower than ever seen in this slot.
    comparable: Bools  # Actual and expected output are both known, and no set point limits them.
    bright: Bools  # Comparable, and with enough irradiance for their ratio to mean something.
    terms: Floats  # Of the weather response.
    noise_class: Ints
