"""The report's last section, which says how each figure was computed."""

TERMS = {
    "Energy and yield": (
        "Energy is power integrated over all valid readings. Data gaps are not filled. Yield is energy divided by the"
        " DC rating."
    ),
    "Budget": (
        "A month's budget is spread evenly over its days. Energy is compared with the budget of the time that has "
        "readings. For the sunshine, the budget is scaled by the real sunlight over the budgeted sunlight."
    ),
    "Performance ratio (PR)": (
        "PR is yield divided by the sunlight on the modules, over the time when both are known and irradiance is at "
        "least 20 W/m². Outages count against it. PR at 25 °C is corrected with the modules' temperature coefficient."
        " The PR of several arrays is a ratio of their sums, so a large array counts for more."
    ),
    "Performance index": (
        "The index is actual over expected energy, in the time for which both are known, so 1 is healthy. Its "
        "reference is what the expectation rests on: an irradiance sensor, modelled irradiance, the site's other "
        "arrays (peers), or the array's own clear days. The year before is shown where at least 90% of the same days'"
        " daylight has readings."
    ),
    "Availability": (
        "Availability by time counts only time that has enough irradiance, has readings, and is outside declared "
        "maintenance. By energy, it is the energy divided by the energy plus what outages cost. The contractual "
        "figure leaves maintenance and excused incidents out of that cost."
    ),
    "Lost to faults": (
        "This is expected energy minus measured energy, during incidents. Expected energy is what the array produced "
        "in the same weather when it was healthy. Time without readings does not count as lost. The figure in an "
        "incident's text covers the whole incident, even outside this period."
    ),
    "Degradation": (
        "The rate is the trend over all complete months up to the end of this period, after removing seasonality, "
        "outages, clipping, soiling and sudden changes. A negative rate is a loss. The irradiance sensor is checked "
        "against a clear-sky model, which by itself reveals only a drift of about 1 % a year or more. Without a "
        "sensor, the rate comes from power on clear days, and includes any growing shade."
    ),
    "Coverage": (
        "Coverage is the share of daylight hours with a valid power reading. In a total, each array counts by its "
        "rating."
    ),
}
