"""How a wrong unit or sign shows in readings, and the advice that loads and reports give for it."""

# Of what a sound array gives. The span allows for a dull day and for a loosely known rating.
THOUSANDTH = (0.00005, 0.003)
TOO_LOW = "about 1000 times too low for rating_w: if it is in kW or kWh, set that `unit` in `columns`"
TOO_FAST = "rises of energy_ac too fast for rating_w are left out: check its unit, and that rating_w is in W"
NEGATIVE = "if production has a minus sign there, set `negate = true` for it in `columns`"
HOTTEST_NIGHT_C = 38
