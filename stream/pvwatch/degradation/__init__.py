"""Degradation methods. A new one is a module here and a line in `METHODS`."""

from collections.abc import Callable

import pandas as pd

from pvwatch.degradation import decomposition
from pvwatch.degradation.estimate import Estimate
from pvwatch.quantities import Side

# Each takes one array's days, in order.
METHODS: dict[str, Callable[[pd.DataFrame, Side], Estimate]] = {"decomposition": decomposition.estimate}
BEST = "decomposition"
