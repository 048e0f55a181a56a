"""The commands that analyse long-term performance: degradation, efficiency and comparison."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import Side
from pvwatch_services.cli.columns import FOOTNOTE, KEY, LOW, Columns, columns
from pvwatch_services.cli.options import ArrayId, ReportOptions, about_arrays
from pvwatch_services.cli.output import Output, Row, note, print_json

RATE_COLUMNS = columns("rate_pct_per_year low high r_squared months reason", reason=("no rate", "", FOOTNOTE))
METHOD_COLUMNS = columns("method side") | RATE_COLUMNS
HISTORY_COLUMNS = (
    columns("through method", through=("through", "", KEY))
    | RATE_COLUMNS
    | columns("estimated superseded", estimated=("estimated", "", LOW))
)
CHANGE_COLUMNS = columns(
    "change_date before_pct_per_year after_pct_per_year",
    change_date=("rate changed", ""),
    before_pct_per_year=("before", "+.2f"),
    after_pct_per_year=("after", "+.2f"),
)
EXPECTED_COLUMNS = columns(
    "under insolation_kwh_m2 energy_kwh pr yield_h_per_year energy_kwh_per_year beyond_curve",
    under=("irradiance from", "", KEY),
    insolation_kwh_m2=("POA kWh/m²", ",.1f"),
)
COMPARISON_COLUMNS = columns(
    "period array common_h energy_kwh yield_h relative_yield reference_yield_h capacity_factor pr pr_stc pr_weather "
    "side"
)
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE.html", help="Also save the charts to this file.")]
_METHOD_FIELDS = ("rate_pct_per_year", "low", "high", "reason", "r_squared", "months", "interpolated_months")


def degradation(
    options: ReportOptions,
    array: ArrayId,
    side: Annotated[Side | None, typer.Option(help="AC or DC power.", show_default="dc, if it gives a rate")] = None,
    min_poa: Annotated[float | None, typer.Option(metavar="G", help="The minimum irradiance, in W/m².")] = None,
    interval: Annotated[
        int | None, typer.Option(metavar="MINUTES", help="The efficiency methods' recording interval.")
    ] = None,
    by: Annotated[Literal["day", "week", "month"] | None, typer.Option(help="The efficiency methods' period.")] = None,
    sweep: Annotated[bool, typer.Option("--sweep", help="Show results at four irradiance limits.")] = False,
    history: Annotated[bool, typer.Option("--history", help="List the estimate stored for each month.")] = False,
    plot: Plot = None,
) -> None:
    """Print an array's yearly degradation rate by every method. A negative rate is a loss."""
    output = options.output
    if history and (sweep or plot or (min_poa, interval, by) != (None, None, None)):
        raise PvwatchError("--history lists stored estimates, and takes only --side, --from and --to")
    with options.open(about_arrays(array)) as (reports, dates):
        if history:
            stored = reports.degradation_history(array, side, dates)
            has_change = any(row["change_date"] for row in stored)
            output.rows(stored, HISTORY_COLUMNS | (CHANGE_COLUMNS if has_change else {}), "No estimate yet.")
            return
        result = reports.degradation(array, side, dates, min_poa, interval, by)
    if plot:
        from pvwatch_services.reports.charts.long_term import degradation_charts
        from pvwatch_services.reports.document import save_charts

        save_charts(plot, f"Degradation of {array}", degradation_charts(result), reports.fleet)
        note(f"Wrote {plot}.")
    if output.as_json:
        print_json(result)
    elif sweep:
        _print_sweep(output, result["sweep"])
    else:
        rows = [
            {"method": name, "side": result["side"]} | {key: estimate.get(key) for key in _METHOD_FIELDS}
            for name, estimate in (result["methods"] | {"best": result["best"]}).items()
        ]
        output.rows(rows, METHOD_COLUMNS)
        if not output.as_csv:
            print()
            for text in _explanation(result):
                output.paragraph(text)
        if months := result["methods"]["decomposition"]["interpolated_months"]:
            note(f"Interpolated months: {', '.join(months)}")
    for warning in result["warnings"]:
        note(f"warning: {warning}")


def _format_rate(estimate: Row) -> str:
    interval = "" if estimate["low"] is None else f" (95%: {estimate['low']:+.2f} to {estimate['high']:+.2f})"
    return f"{estimate['rate_pct_per_year']:+.2f} %/year{interval}"


def _explanation(result: Row) -> Iterator[str]:
    """Yield a paragraph each on the best estimate, a change of rate, the fitted parameters and the flash tests."""
    best, fitted, flash = result["best"], result["fitted"], result["flash_tests"]
    if best["reason"] is None:
        yield f"Best estimate: {_format_rate(best)}. {best['why']}"
    if change := result["change"]:
        yield (
            f"The rate changed near {change['date'][:7]}: it was {_format_rate(change['before'])} before, "
            f"and {_format_rate(change['after'])} after."
        )
    if fitted["reason"] is None:
        gamma_pdc = fitted["datasheet_gamma_pdc"]
        datasheet = "not given" if gamma_pdc is None else f"{100 * gamma_pdc:+.2f}"
        power = {"ac": "AC", "dc": "DC", "dc_from_ac": "DC derived from AC"}[fitted["power"]]
        source = "guessed" if fitted["rating_guessed"] else "datasheet"
        yield (
            f"Fitted on {power}: {fitted['rating_w']:,.0f} W at STC ({source}: {fitted['datasheet_rating_w']:,.0f}), "
            f"and {100 * fitted['gamma_pdc']:+.2f} %/K (datasheet: {datasheet})."
        )
    if flash:
        verdict = {True: ", which agrees", False: ", which does not agree", None: ""}[flash["agrees_with_best"]]
        yield f"Flash tests: {flash['reason'] or _format_rate(flash)}{verdict}."


def _print_sweep(output: Output, steps: list[Row]) -> None:
    """Print monthly PR, and then the degradation rate, for each minimum irradiance."""
    months = {f"pr_{step['min_poa']}": {m["period"]: m["value"] for m in step["monthly"]} for step in steps}
    rows = [
        {"period": period} | {name: values.get(period) for name, values in months.items()}
        for period in sorted(set().union(*months.values()))
    ]
    table: Columns = {"period": ("month", "", KEY), **{name: (f"PR from {name[3:]} W/m²", ".3f") for name in months}}
    output.rows(rows, table, "No record passes the filter.")
    if not output.as_csv:
        print()
        shown = {field: column for field, column in RATE_COLUMNS.items() if field in steps[0]}
        output.rows(steps, columns("min_poa", min_poa=("from W/m²", "d", KEY)) | shown)


def efficiency(
    options: ReportOptions,
    array: ArrayId,
    side: Annotated[Side | None, typer.Option(help="AC or DC power.", show_default="dc, if reported")] = None,
    quantile: Annotated[
        list[float] | None, typer.Option(metavar="P", help="A quantile to add to 0.05, 0.5 and 0.95; repeatable.")
    ] = None,
    bandwidth: Annotated[
        float | None,
        typer.Option(metavar="G", help="Smoothing of the median, in W/m².", show_default="by cross-validation"),
    ] = None,
    at_stc: Annotated[bool, typer.Option("--at-stc", help="Show PR corrected to 25 °C.")] = False,
    under: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE", help="Add the yield at this device's POA; repeatable.")
    ] = None,
) -> None:
    """Print an array's efficiency against irradiance as quantile curves, and the yield that they imply."""
    output = options.output
    with options.open(about_arrays(array, devices=under or ())) as (reports, dates):
        result = reports.efficiency(array, side, dates, quantile or (), bandwidth, at_stc, under or ())
    if output.as_json:
        print_json(result)
        return
    spec = ".2%" if result["measure"] == "efficiency" else ".3f"
    quantiles = {name: (name, spec) for row in result["curve"][:1] for name in row if name != "poa"}
    table: Columns = {"poa": ("POA W/m²", ",.0f", KEY), **quantiles, "share": ("share of hours", ".1%")}
    shares = {row["poa"] // 25 * 25: row["share"] for row in result["irradiance"]}
    rows = [row | {"share": shares.get(row["poa"], 0)} for row in result["curve"]]
    output.rows(rows, table, f"No curve for {array}: it {result['reason']}.")
    if rows and not output.as_csv:
        measure = {"efficiency": "efficiency", "pr": "PR", "pr_stc": "PR at 25 °C"}[result["measure"]]
        side_used, points = result["side"].upper(), result["points"]
        print(f"\n{side_used} {measure} from {points:,} records; bandwidth {result['bandwidth']:g} W/m².")
        if result["expected"]:
            print()
            output.rows(result["expected"], EXPECTED_COLUMNS)


def compare(
    options: ReportOptions,
    arrays: Annotated[list[str], typer.Argument(metavar="ARRAY...", help="Two or more arrays.")],
    by: Annotated[Literal["all", "day", "week", "month", "year"], typer.Option(help="The period.")] = "all",
    side: Annotated[Side | None, typer.Option(help="AC or DC power.", show_default="ac, if all report it")] = None,
    plot: Plot = None,
) -> None:
    """Compare arrays over the time in which all of them have valid data."""
    with options.open(about_arrays(*arrays)) as (reports, dates):
        rows = reports.compare(arrays, by, side, dates)
    if plot and rows:
        from pvwatch_services.reports.charts.periods import comparison
        from pvwatch_services.reports.document import save_charts

        save_charts(plot, " and ".join(arrays), comparison(rows), reports.fleet)
        note(f"Wrote {plot}.")
    options.output.rows(rows, COMPARISON_COLUMNS, "These arrays have no valid time in common.")
