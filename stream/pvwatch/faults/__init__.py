"""Fault detectors. A new one is a module here and a line in `DETECTORS`."""

from collections.abc import Callable

import pandas as pd

from pvwatch.faults import daily_pr
from pvwatch.faults.alert import Alert
from pvwatch.settings.plant import Array

# Each takes one array's finished days, in order, and may look only backward.
DETECTORS: tuple[Callable[[Array, pd.DataFrame], list[Alert]], ...] = (daily_pr.detect,)
