"""The commands that look at the long term: degradation, efficiency and comparison."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import Side
from pvwatch_services.cli.options import ArrayId, AsCsv, AsJson, ConfigPath, DataPath, From, Paths, To, open_reports
from pvwatch_services.cli.output import Columns, Output, Row, note, print_json

if TYPE_CHECKING:
    from pvwatch_services.reports.charts.figure import Chart

RATE_COLUMNS: Columns = (
    ("rate_pct_per_year", "%/year", "+.2f"),
    ("low", "95% low", "+.2f"),
    ("high", "95% high", "+.2f"),
    ("r_squared", "R²", ".2f"),
    ("months", "months", "d"),
    ("reason", "no rate, because it", ""),
)
METHOD_COLUMNS: Columns = (("method", "method", ""), ("side", "side", ""), *RATE_COLUMNS)
HISTORY_COLUMNS: Columns = (
    ("through", "through", ""),
    ("method", "method", ""),
    *RATE_COLUMNS,
    ("estimated", "estimated", ""),
    ("superseded", "superseded", ""),
)
EXPECTED_COLUMNS: Columns = (
    ("under", "under the light of", ""),
    ("insolation_kwh_m2", "sun kWh/m²", ",.1f"),
    ("energy_kwh", "energy kWh", ",.1f"),
    ("pr", "PR", ".3f"),
    ("yield_h_per_year", "yield h/year", ",.0f"),
    ("energy_kwh_per_year", "kWh/year", ",.0f"),
    ("beyond_curve", "beyond the curve", ".1%"),
)
COMPARISON_COLUMNS: Columns = (
    ("period", "period", ""),
    ("array", "array", ""),
    ("common_h", "common h", ",.1f"),
    ("energy_kwh", "energy kWh", ",.1f"),
    ("yield_h", "yield h", ",.2f"),
    ("relative_yield", "of the first", ".1%"),
    ("reference_yield_h", "reference h", ",.2f"),
    ("capacity_factor", "capacity", ".1%"),
    ("pr", "PR", ".3f"),
    ("pr_stc", "PR 25 °C", ".3f"),
    ("pr_weather", "PR weather", ".3f"),
    ("side", "side", ""),
)
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE.html", help="Save the plots too.")]
_METHOD_FIELDS = ("rate_pct_per_year", "low", "high", "reason", "r_squared", "months", "interpolated_months")


def degradation(
    context: typer.Context,
    array: ArrayId,
    side: Annotated[Side | None, typer.Option(help="Which power.", show_default="dc, where it gives a rate")] = None,
    min_poa: Annotated[float | None, typer.Option(metavar="G", help="Filter at this irradiance, in W/m².")] = None,
    interval: Annotated[
        int | None, typer.Option(metavar="MINUTES", help="The efficiency methods' recording interval.")
    ] = None,
    by: Annotated[Literal["day", "week", "month"] | None, typer.Option(help="The efficiency methods' period.")] = None,
    sweep: Annotated[bool, typer.Option("--sweep", help="Show monthly PR and the rate at four thresholds.")] = False,
    history: Annotated[bool, typer.Option("--history", help="List the estimates as they stood each month.")] = False,
    plot: Plot = None,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """The yearly change of an array's performance, by every method. Negative is a loss."""
    output = Output(as_json, as_csv)
    if history and (sweep or plot or (min_poa, interval, by) != (None, None, None)):
        raise PvwatchError("--history lists stored estimates, and takes only --side, --from and --to")
    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        if history:
            output.rows(reports.degradation_history(array, side, dates), HISTORY_COLUMNS, "No estimate yet.")
            return
        result = reports.degradation(array, side, dates, min_poa, interval, by)
    if plot:
        from pvwatch_services.reports.charts.long_term import of_degradation

        _save_plots(plot, f"Degradation of {array}", of_degradation(result))
    if as_json:
        print_json(result)
    elif sweep:
        _print_sweep(output, result["sweep"])
    else:
        rows = [
            {"method": name, "side": result["side"]} | {key: estimate.get(key) for key in _METHOD_FIELDS}
            for name, estimate in (result["methods"] | {"best": result["best"]}).items()
        ]
        output.rows(rows, METHOD_COLUMNS, "")
        if not as_csv:
            print("", *(textwrap.fill(text, 100) for text in _in_words(result)), sep="\n")
        if months := result["methods"]["decomposition"]["interpolated_months"]:
            note(f"Interpolated months: {', '.join(months)}")
    for warning in result["warnings"]:
        note(f"warning: {warning}")


def _save_plots(path: Path, title: str, charts: list["Chart"]) -> None:
    from pvwatch_services.reports import document

    document.save(path, document.plots(title, charts))
    note(f"Wrote {path}.")


def _rate(estimate: Row) -> str:
    interval = "" if estimate["low"] is None else f" (95%: {estimate['low']:+.2f} to {estimate['high']:+.2f})"
    return f"{estimate['rate_pct_per_year']:+.2f} %/year{interval}"


def _in_words(result: Row) -> Iterator[str]:
    best, fitted, flash = result["best"], result["fitted"], result["flash_tests"]
    if best["reason"] is None:
        yield f"Quote {_rate(best)}. {best['why']}"
    if fitted["reason"] is None:
        sheet = "not given" if fitted["datasheet_gamma_pdc"] is None else f"{100 * fitted['datasheet_gamma_pdc']:+.2f}"
        power = {"ac": "AC", "dc": "DC", "dc_from_ac": "DC derived from AC"}[fitted["power"]]
        yield (
            f"Fitted on {power}: {fitted['rating_w']:,.0f} W at STC (datasheet: {fitted['datasheet_rating_w']:,.0f}), "
            f"and {100 * fitted['gamma_pdc']:+.2f} %/K (datasheet: {sheet})."
        )
    if flash:
        verdict = {True: ", which agrees", False: ", which does not agree", None: ""}[flash["agrees_with_best"]]
        yield f"Flash tests: {flash['reason'] or _rate(flash)}{verdict}."


def _print_sweep(output: Output, steps: list[Row]) -> None:
    months = {f"pr_{step['min_poa']}": {m["period"]: m["value"] for m in step["monthly"]} for step in steps}
    rows = [
        {"period": period} | {name: values.get(period) for name, values in months.items()}
        for period in sorted(set().union(*months.values()))
    ]
    columns = [("period", "month", ""), *((name, f"PR from {name[3:]} W/m²", ".3f") for name in months)]
    output.rows(rows, columns, "No record passes the filter.")
    if not output.as_csv:
        print()
        shown = [column for column in RATE_COLUMNS if column[0] in steps[0]]
        output.rows(steps, [("min_poa", "from W/m²", "d"), *shown], "")


def efficiency(
    context: typer.Context,
    array: ArrayId,
    side: Annotated[Side | None, typer.Option(help="Which power.", show_default="dc, where reported")] = None,
    quantile: Annotated[
        list[float] | None, typer.Option(metavar="P", help="A quantile beside 0.05, 0.5 and 0.95; repeatable.")
    ] = None,
    bandwidth: Annotated[
        float | None, typer.Option(metavar="G", help="The median's, in W/m².", show_default="by cross-validation")
    ] = None,
    at_stc: Annotated[bool, typer.Option("--at-stc", help="Give PR corrected to 25 °C.")] = False,
    under: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE", help="Give the yield under this one's irradiance; repeatable.")
    ] = None,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Efficiency against irradiance, with its spread, and the yield to expect from it."""
    output = Output(as_json, as_csv)
    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        result = reports.efficiency(array, side, dates, quantile or (), bandwidth, at_stc, under or ())
    if as_json:
        print_json(result)
        return
    names = [name for row in result["curve"][:1] for name in row if name != "poa"]
    spec = ".2%" if result["measure"] == "efficiency" else ".3f"
    columns = [("poa", "sun W/m²", ",.0f"), *((name, name, spec) for name in names), ("share", "hours", ".1%")]
    shares = {row["poa"] // 25 * 25: row["share"] for row in result["irradiance"]}
    rows = [row | {"share": shares.get(row["poa"], 0)} for row in result["curve"]]
    output.rows(rows, columns, f"No curve for {array}: it {result['reason']}.")
    if rows and not as_csv:
        what = {"efficiency": "efficiency", "pr": "PR", "pr_stc": "PR at 25 °C"}[result["measure"]]
        print(
            f"\n{result['side'].upper()} {what} of {result['points']:,} records; "
            f"bandwidth {result['bandwidth']:g} W/m²."
        )
        if result["expected"]:
            print()
            output.rows(result["expected"], EXPECTED_COLUMNS, "")


def compare(
    context: typer.Context,
    arrays: Annotated[list[str], typer.Argument(metavar="ARRAY...", help="Two or more arrays.")],
    by: Annotated[Literal["all", "day", "week", "month", "year"], typer.Option(help="The window.")] = "all",
    side: Annotated[Side | None, typer.Option(help="Which power.", show_default="ac, where all report it")] = None,
    plot: Plot = None,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Arrays side by side, over the time in which all have valid data."""
    output = Output(as_json, as_csv)
    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        rows = reports.compare(arrays, by, side, dates)
    if plot and rows:
        from pvwatch_services.reports.charts.periods import comparison

        _save_plots(plot, " and ".join(arrays), comparison(rows))
    output.rows(rows, COMPARISON_COLUMNS, "These arrays have no valid time in common.")
