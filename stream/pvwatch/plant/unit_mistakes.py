"""Thresholds and advice for readings that have the wrong unit or sign. File loads and reports share them."""

# Output in kW that was read as W, as a fraction of the normal output. The range allows for dull days and rough ratings.
KW_AS_W_RANGE = (0.00005, 0.003)
TOO_LOW = "about 1000 times too low for rating_w: if it is in kW or kWh, set that `unit` in `columns`"
TOO_FAST = "rises of energy_ac too fast for rating_w are left out: check its unit, and that rating_w is in W"
TOO_MUCH = "energy readings too high for rating_w are left out: check their unit, and that rating_w is in W"
NEGATIVE = "if production has a minus sign there, set `negate = true` for it in `columns`"
THEN_REPLAY = ", and replay with --replace"
HOTTEST_NIGHT_C = 38
