"""What a warranty claim needs: the finding, the method, the data used, the interval and the shortfall."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvwatch._util.columns import Row
from pvwatch._util.dates import to_date
from pvwatch.faults.detectors.warranty import shortfall_kwh
from pvwatch.physics.sun import YEAR_DAYS
from pvwatch.plant.sites import Array, Site
from pvwatch_services.reports.charts.long_term import REFERENCES
from pvwatch_services.reports.owner.blocks import Block, Heading, Paragraph, Table, Terms
from pvwatch_services.reports.wording import METHODS, capitalised, energy, long_date, plain, sentence

_SIDES = {
    "ac": "The rate is that of AC power, so it includes any decline of the inverter and the wiring. A module warranty "
    "covers only the modules.",
    "dc": "The rate is that of the whole array's DC power, so it includes the wiring and the mismatch between modules.",
}
_NOT_SEPARATED = {
    "sensor": "A drift of the irradiance sensor of less than about 1 % a year, soiling that never washes off and "
    "growing shade cannot be told from degradation.",
    "modelled": "A change in the irradiance model's bias, soiling that never washes off and growing shade cannot be "
    "told from degradation.",
}
_WITHOUT_IRRADIANCE = "Without irradiance, growing shade, lasting soiling and hazier air count as degradation."
_PROOF = (
    "The line has no separate allowance for the first year. Makers usually ask for flash tests of single modules, "
    "and these figures show whether such tests are worth paying for."
)


def claim(array: Array, site: Site, result: Row, days: pd.DataFrame) -> Iterator[Block]:
    """`result` is from `Reports.degradation`, and `days` holds the daily sums that it rests on."""
    best, allowed = result["best"], -abs(array.warranty_pct_per_year or 0)
    yield Heading("Warranty")
    if best["reason"]:
        yield Paragraph(
            f"The warranty allows a loss of {-allowed:.2f} % a year. There is no rate to compare it with yet."
        )
        return
    yield Paragraph(_finding(best, allowed), "lead")
    days = days[days[f"{result['side']}_readings"] > 0]
    limits = (_SIDES[result["side"]], _NOT_SEPARATED.get(result["reference"], _WITHOUT_IRRADIANCE), _PROOF)
    terms = [
        ("Method", f"{capitalised(METHODS[best['method']])}. {plain(best['why'])}"),
        ("Data used", _data_used(result, days)),
        ("Interval", f"With 95% confidence, the rate lies between {best['low']:+.2f} and {best['high']:+.2f} %/year."),
        ("Shortfall", _shortfall(site, result, days, allowed)),
        *_flash_tests(result["flash_tests"]),
        ("Limits", " ".join(limits)),
    ]
    yield Terms(terms)
    rated = {name: one for name, one in result["methods"].items() if not one["reason"]}
    rows = [
        [capitalised(METHODS[name]), *(f"{one[key]:+.2f}" for key in ("rate_pct_per_year", "low", "high"))]
        for name, one in rated.items()
    ]
    yield Table(["The rate by each method", "%/year", "95%: from", "to"], rows, (list(rated).index(best["method"]),))


def _finding(best: Row, allowed: float) -> str:
    rates = f"Output has changed by {best['rate_pct_per_year']:+.2f} % a year, and the warranty allows {allowed:+.2f}."
    if best["high"] < allowed:
        return f"{rates} The whole confidence interval is beyond the warranty, so the loss is faster than it allows."
    if best["low"] >= allowed:
        return (
            f"{rates} The whole confidence interval is within the warranty, so the readings give no ground for a claim."
        )
    return f"{rates} The confidence interval includes the warranty's rate, so the readings do not prove a breach."


def _data_used(result: Row, days: pd.DataFrame) -> str:
    side, (first, last) = result["side"], days["day"].iloc[[0, -1]]
    coverage = days[f"{side}_covered_days"].sum() / (last - first + 1)
    return (
        f"{side.upper()} power from {long_date(to_date(first))} to {long_date(to_date(last))}, compared with "
        f"{REFERENCES[result['reference']]}. There are readings on {len(days):,} days, for {coverage:.0%} of the "
        f"daylight hours, and the method used {result['best']['months']} months."
    )


def _shortfall(site: Site, result: Row, days: pd.DataFrame, allowed: float) -> str:
    best, years = result["best"], float(np.ptp(days["day"])) / YEAR_DAYS
    if best["rate_pct_per_year"] >= allowed:
        return "At the best estimate of the rate, there is none."
    kwh, least, most = (
        max(float(shortfall_kwh(days, result["side"], best[key], allowed).sum()), 0)
        for key in ("rate_pct_per_year", "high", "low")
    )
    worth = "" if site.tariff_per_kwh is None else f", worth {kwh * site.tariff_per_kwh:,.0f} {site.currency}".rstrip()
    reached, promised = (100 + rate * years for rate in (best["rate_pct_per_year"], allowed))
    return (
        f"After {years:.1f} years, the trend stands at {reached:.1f}% of the output at the start of the readings, and "
        f"the warranty's line at {promised:.1f}%. The energy short of that line adds up to {energy(kwh)} kWh{worth}. "
        f"Over the confidence interval, it is {energy(least)} to {energy(most)} kWh."
    )


def _flash_tests(flash: Row | None) -> Iterator[tuple[str, str]]:
    if flash and flash["reason"]:
        yield "Flash tests", sentence(f"a rate {flash['reason']}")
    elif flash:
        verdict = {True: ", which agrees", False: ", which does not agree", None: ""}[flash["agrees_with_best"]]
        yield "Flash tests", f"The tested modules changed by {flash['rate_pct_per_year']:+.2f} %/year{verdict}."
