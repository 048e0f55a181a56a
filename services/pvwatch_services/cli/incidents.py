"""The commands that list, acknowledge and silence incidents, and test the notification routes."""

import time
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvwatch._util.errors import PvwatchError
from pvwatch_services.cli.columns import columns
from pvwatch_services.cli.options import Paths, Portfolio, ReportOptions, SiteId, Wide, about_arrays, about_subject
from pvwatch_services.cli.output import Output, Row, note
from pvwatch_services.cli.triage import IncidentId, Note, system_user

if TYPE_CHECKING:
    from pvwatch.plant.notify import Route
    from pvwatch.plant.settings import Config
    from pvwatch.plant.subjects import Subject
    from pvwatch.timeseries.periods import Dates
    from pvwatch_services.reports.queries import Reports
    from pvwatch_services.stores.base import Store

INCIDENT_COLUMNS = columns("id kind severity start end lost_kwh action assignee summary")
OnlyOpen = Annotated[bool, typer.Option("--open", help="List only those that are still open.")]


def incidents(
    options: ReportOptions,
    subject: Annotated[str | None, typer.Argument(metavar="[SITE|ARRAY]", help="List only its incidents.")] = None,
    site: SiteId = None,
    portfolio: Portfolio = None,
    only_open: OnlyOpen = False,
) -> None:
    """List the incidents. Each is one cause, however many arrays and days it affects."""
    from pvwatch.plant.subjects import find_subject

    with options.open(about_subject(subject, site, portfolio)) as (reports, dates):
        chosen = find_subject(reports.fleet, subject, site, portfolio) if site or portfolio else subject
        print_incidents(options.output, reports.incidents(dates, chosen, only_open))
        _note_blind_spot(reports, chosen, dates)


def alerts(
    options: ReportOptions,
    array: Annotated[str | None, typer.Argument(metavar="[ARRAY]", help="List only this array's alerts.")] = None,
    only_open: OnlyOpen = False,
) -> None:
    """List the alerts: a row for each array of each incident."""
    with options.open(about_arrays(array) if array else None) as (reports, dates):
        print_incidents(options.output, reports.alerts(dates, array, only_open), "No alerts.")
        _note_blind_spot(reports, array, dates)


def _note_blind_spot(reports: "Reports", subject: "Subject | str | None", dates: "Dates") -> None:
    from pvwatch_services.reports.status import blind_spot

    if warning := blind_spot(reports.store, subject, dates):
        note(f"{warning} `pvwatch status` says which arrays can be judged now.")


def print_incidents(output: Output, rows: list[dict[str, Any]], when_empty: str = "No incidents.") -> None:
    def for_table(row: dict[str, Any]) -> Row:
        action = "silenced" if row["silenced_until"] else "acknowledged" if row["acknowledged"] else None
        action = row["verdict"] or ("muted" if row.get("muted_by") else action)
        return row | {"start": row["start"][:10], "end": (row["end"] or "open")[:10], "action": action}

    output.rows(rows if output.as_json or output.as_csv else map(for_table, rows), INCIDENT_COLUMNS, when_empty)


def acknowledge(paths: Paths, incident_id: IncidentId, remark: Note = None) -> None:
    """Acknowledge an incident. No more notifications are sent about it, except when it ends."""
    from pvwatch_services.alerting import operator_actions

    with paths.store_of_incident(incident_id) as store:
        note(f"Acknowledged: {operator_actions.acknowledge(store, incident_id, remark, system_user())['summary']}")


def silence(
    paths: Paths,
    incident_id: IncidentId,
    duration: Annotated[str, typer.Option("--for", help="Such as 30m, 12h, 7d or 2w; 0 ends a silence.")] = "7d",
    remark: Note = None,
) -> None:
    """Stop an incident's notifications for a given time."""
    from pvwatch_services.alerting import operator_actions

    with paths.store_of_incident(incident_id) as store:
        until = operator_actions.silence(store, incident_id, duration, remark, system_user())["silenced_until"]
    note(f"Silenced until {until}." if until else "The incident is no longer silenced.")


def notify(
    paths: Paths,
    route: Annotated[str | None, typer.Argument(metavar="[ROUTE]", help="Use only the route with this name.")] = None,
    test: Annotated[bool, typer.Option("--test", help="Send a test notification now.")] = False,
    retry: Annotated[bool, typer.Option("--retry", help="Queue again what was set aside.")] = False,
    discard: Annotated[bool, typer.Option("--discard", help="Delete what was set aside.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print what was set aside, as JSON.")] = False,
    wide: Wide = False,
) -> None:
    """Show the notifications that are waiting or were set aside on each route, or test the routes."""
    from pvwatch_services.alerting.notify import set_aside

    config = paths.fleet.config
    if not config.routes:
        raise PvwatchError("the configuration has no [[notify]], so no notifications are sent")
    if test + retry + discard + as_json > 1:
        raise PvwatchError("give only one of --test, --retry, --discard and --json")
    routes = set_aside.routes_named(config, route)
    if test:
        if failed := [one.label for one in routes if not _passes_test(one, config)]:
            raise PvwatchError(f"the test notification did not reach {', '.join(failed)}")
        return
    with paths.store(create=False) as store:
        if retry:
            counts = set_aside.retry(store, route)
            note(f"Queued {counts['queued']:,} for the service, or `pvwatch analyse`, to send.")
            if counts["outdated"]:
                note(f"Dropped {counts['outdated']:,} whose incident has changed since.")
        elif discard:
            note(f"Discarded {set_aside.discard(store, route)['discarded']:,}.")
        elif as_json:
            Output(as_json=True).rows(set_aside.list_set_aside(store, route), {})
        else:
            _print_routes(Output(wide=wide), store, routes, set_aside.list_set_aside(store, route))


def _print_routes(output: Output, store: "Store", routes: list["Route"], refused: list[dict[str, Any]]) -> None:
    from pvwatch_services.stores.outbox import read_events

    counts = Counter(row["route"] for row in refused)
    rows = [
        {
            "route": one.label,
            "type": one.type,
            "waiting": len(read_events(store, one.label)),
            "set_aside": counts.get(one.label),
        }
        for one in routes
    ]
    output.rows(rows, columns("route type waiting set_aside", waiting=("waiting", ",d"), set_aside=("set aside", ",d")))
    if refused:
        print(flush=True)
        output.rows(refused, columns("route recipient refused incident title reason retried"))
        note("`pvwatch notify --retry` sends what was set aside again, and `--discard` deletes it.")


def _passes_test(route: "Route", config: "Config") -> bool:
    """Send a test notification on the route, print the outcome, and return whether it was delivered."""
    from pvwatch_services.alerting.notify.notification import sample_notification
    from pvwatch_services.alerting.notify.senders import SENDERS
    from pvwatch_services.runtime.logs import configure_logs
    from pvwatch_services.runtime.tasks import run_to_end

    configure_logs("warning")
    try:
        run_to_end(SENDERS[route.type](route, config).send(sample_notification(config.sites[0].id, time.time())))
    except PvwatchError as error:
        print(f"failed  {route.label}: {error}")
        return False
    print(f"ok      {route.label}")
    return True
