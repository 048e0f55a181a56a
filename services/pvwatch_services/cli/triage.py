"""The commands that show and judge one incident, declare maintenance, and give each array's status."""

import getpass
import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch._util.text import printable
from pvwatch_services.cli.columns import columns
from pvwatch_services.cli.options import Paths, ReportOptions, about_subject
from pvwatch_services.cli.output import Output, Row, note, print_json

if TYPE_CHECKING:
    from pvwatch.plant.fleet import Fleet
    from pvwatch.plant.subjects import Subject

IncidentId = Annotated[str, typer.Argument(metavar="ID", help="The id of the incident, or of one of its alerts.")]
Note = Annotated[str | None, typer.Option("--note", metavar="TEXT", help="A note to add to the incident's journal.")]
_Place = Annotated[str | None, typer.Argument(metavar="[ARRAY|SITE]", help="An array or a site.")]
_AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def system_user() -> str:
    try:
        return printable(getpass.getuser())
    except (KeyError, OSError):  # A container may run under a user id without a name.
        return f"user {os.getuid()}"


def incident(
    paths: Paths,
    incident_id: IncidentId,
    verdict: Annotated[
        str | None,
        typer.Option("--verdict", metavar="VERDICT", help="confirmed, false or excused; none withdraws the verdict."),
    ] = None,
    assignee: Annotated[
        str | None, typer.Option("--assign", metavar="NAME", help="Who takes care of it; none withdraws that.")
    ] = None,
    remark: Note = None,
    as_json: _AsJson = False,
) -> None:
    """Show an incident with its journal, after recording any verdict, assignment or note."""
    from pvwatch_services.alerting import operator_actions

    with paths.store_of_incident(incident_id) as store:
        row = operator_actions.triage(store, incident_id, system_user(), verdict, assignee, remark)
    if as_json:
        print_json(row)
    else:
        _print_incident(row)


def _print_incident(row: Row) -> None:
    rate = f", now {row['lost_kwh_per_day']:,.1f} a day" if row["lost_kwh_per_day"] else ""
    facts = {
        "incident": row["id"],
        "kind": f"{row['kind']}, {row['severity']}",
        "site": row["site"],
        "arrays": " ".join(row["arrays"]),
        "start": row["start"],
        "end": row["end"] or "still open",
        "lost": "unknown" if row["lost_kwh"] is None else f"{row['lost_kwh']:,.1f} kWh{rate}",
        "verdict": row["verdict"] or "none",
        "assignee": row["assignee"] or "nobody",
        "acknowledged": row["acknowledged"],
        "silenced until": row["silenced_until"],
        "muted": row["muted_by"] and f"by the verdict false on {row['muted_by']}, unless it grows",
    }
    Output().paragraph(printable(row["summary"]))
    print()
    for name, value in facts.items():
        if value:
            print(f"{name:<15} {printable(value)}")
    for entry in row["journal"]:
        when = (entry["time"] or "")[:16].replace("T", " ")
        print(f"\n{when}  {printable(entry['who'] or '')}".rstrip(" "))
        print("\n".join(f"  {printable(line)}" for line in entry["text"].splitlines()))


def maintenance(
    options: ReportOptions,
    place: _Place = None,
    start: Annotated[
        str | None, typer.Option("--start", metavar="TIME", help="When it begins, in local time.", show_default="now")
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--end", metavar="TIME", help="Declare maintenance up to this time, or through this date."),
    ] = None,
    remark: Annotated[str | None, typer.Option("--note", metavar="TEXT", help="What the work is.")] = None,
    finish: Annotated[str | None, typer.Option("--finish", metavar="ID", help="End this period now.")] = None,
    withdraw: Annotated[
        str | None, typer.Option("--withdraw", metavar="ID", help="Take back this whole period.")
    ] = None,
) -> None:
    """List the periods of maintenance, or declare, end or withdraw one. Maintenance raises no incidents."""
    from pvwatch.plant.subjects import find_subject
    from pvwatch_services.alerting import maintenance as declared

    changes = [any(one is not None for one in (start, end, remark)), finish is not None, withdraw is not None]
    if sum(changes) > 1:
        raise PvwatchError("do one thing at a time: declare with --start and --end, or --finish, or --withdraw")
    with options.open(about_subject(place) if finish is None and withdraw is None else None) as (reports, dates):
        store, fleet = reports.store, reports.fleet
        if any(changes) and (dates.first or dates.last):
            raise PvwatchError("--from and --to only narrow the list; declare maintenance with --start and --end")
        if withdraw is not None:
            rows = [declared.withdraw(store, withdraw, system_user())]
        elif finish is not None:
            rows = [declared.finish(store, finish)]
        elif any(changes):
            rows = [declared.declare(store, find_subject(fleet, place), start, end, remark, system_user())]
        else:
            rows = declared.periods(store, _subject(fleet, place), dates)
    _print_periods(options.output, rows)
    if any(changes):
        note("A running service now updates the incidents. Without one, run `pvwatch analyse`.")


def _print_periods(output: Output, rows: Sequence[Row]) -> None:
    def for_table(row: Row) -> Row:
        times = {name: row[name][:16].replace("T", " ") for name in ("start", "end")}
        return {**row, **times, "id": row["id"] or "configured", "for": row["array"] or f"site {row['site']}"}

    shown = rows if output.as_json or output.as_csv else map(for_table, rows)
    output.rows(shown, columns("id for start end state who note"), "No maintenance. Declare it with --start and --end.")


def status(
    paths: Paths,
    place: _Place = None,
    as_json: _AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Show whether each array is ok, has an incident, is in maintenance, is stale, or cannot be judged."""
    from pvwatch_services.reports.status import status_rows

    with paths.store(create=False, about=about_subject(place)) as store:
        rows = status_rows(store, _subject(store.fleet, place).arrays, time.time())
    Output(as_json, as_csv).rows(rows, columns("array site status"))
    for name, reason in {row["status"]: row["status_reason"] for row in rows}.items():
        if reason and not (as_json or as_csv):
            note(f"{name}: {reason}")


def _subject(fleet: "Fleet", place: str | None) -> "Subject":
    from pvwatch.plant.sites import ALL_SITES
    from pvwatch.plant.subjects import find_subject

    return find_subject(fleet, place) if place else find_subject(fleet, portfolio=ALL_SITES)
