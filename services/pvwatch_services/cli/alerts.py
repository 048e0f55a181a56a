"""The commands that list alerts, answer them, and try the routes that they go out by."""

import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvwatch._util.errors import PvwatchError, nearest
from pvwatch_services.cli.options import AsCsv, AsJson, ConfigPath, DataPath, From, Paths, To, open_reports
from pvwatch_services.cli.output import Columns, Output, Row, note

if TYPE_CHECKING:
    from pvwatch.plant.notify import Route
    from pvwatch.plant.settings import Config

ALERT_COLUMNS: Columns = (
    ("id", "id", ""),
    ("kind", "kind", ""),
    ("severity", "severity", ""),
    ("start", "start", ""),
    ("end", "end", ""),
    ("lost_kwh", "lost kWh", ",.1f"),
    ("handled", "handled", ""),
    ("summary", "summary", ""),
)
AlertId = Annotated[str, typer.Argument(metavar="ID", help="The alert's id.")]
Note = Annotated[str | None, typer.Option("--note", help="A few words for your colleagues.")]


def alerts(
    context: typer.Context,
    array: Annotated[str | None, typer.Argument(metavar="[ARRAY]", help="Only this array's.")] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are still open.")] = False,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Faults, open and resolved."""
    output = Output(as_json, as_csv)
    with open_reports(Paths.of(context, config, data), first, last) as (reports, dates):
        print_alerts(output, reports.alerts(dates, array, only_open))


def print_alerts(output: Output, rows: list[dict[str, Any]]) -> None:
    def for_people(row: dict[str, Any]) -> Row:
        handled = "silenced" if row["silenced_until"] else "acknowledged" if row["acknowledged"] else None
        return row | {"start": row["start"][:10], "end": (row["end"] or "open")[:10], "handled": handled}

    output.rows(rows if output.as_json or output.as_csv else map(for_people, rows), ALERT_COLUMNS, "No alerts.")


def acknowledge(
    context: typer.Context, alert_id: AlertId, remark: Note = None, config: ConfigPath = None, data: DataPath = None
) -> None:
    """Say that someone is on an alert. Only its end is still sent."""

    from pvwatch_services.alerting import operator_actions

    with Paths.of(context, config, data).store(create=False) as store:
        note(f"Acknowledged: {operator_actions.acknowledge(store, alert_id, remark)['summary']}")


def silence(
    context: typer.Context,
    alert_id: AlertId,
    duration: Annotated[str, typer.Option("--for", help="Such as 30m, 12h, 7d or 2w; 0 ends a silence.")] = "7d",
    remark: Note = None,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Send nothing of an alert for a while."""
    from pvwatch_services.alerting import operator_actions

    with Paths.of(context, config, data).store(create=False) as store:
        alert = operator_actions.silence(store, alert_id, duration, remark)
    note(f"Silenced until {alert['silenced_until']}." if alert["silenced_until"] else "It is no longer silenced.")


def notify(
    context: typer.Context,
    route: Annotated[str | None, typer.Argument(metavar="[ROUTE]", help="Only the route of this name.")] = None,
    test: Annotated[bool, typer.Option("--test", help="Send a test notice now.")] = False,
    config: ConfigPath = None,
    data: DataPath = None,
) -> None:
    """Show what waits to be sent on each route, or prove the routes."""
    from pvwatch_services.stores.outbox import read_events

    paths = Paths.of(context, config, data)
    fleet = paths.fleet()
    routes = [one for one in fleet.config.routes if route in (None, one.label)]
    if not fleet.config.routes:
        raise PvwatchError("the configuration has no [[notify]], so alerts are sent nowhere")
    if not routes:
        labels = [one.label for one in fleet.config.routes]
        raise PvwatchError(f"unknown route {route!r}; did you mean {nearest(route or '', labels)!r}?")
    if test:
        if failed := [one.label for one in routes if not _passes_test(one, fleet.config)]:
            raise PvwatchError(f"the test notice did not reach {', '.join(failed)}")
        return
    with paths.store(create=False, fleet=fleet) as store:
        rows = [{"name": one.label, "type": one.type, "waiting": len(read_events(store, one.label))} for one in routes]
    Output().rows(rows, (("name", "route", ""), ("type", "type", ""), ("waiting", "waiting", ",d")), "")


def _passes_test(route: "Route", config: "Config") -> bool:
    from pvwatch_services.alerting.notify.notification import trial_notification
    from pvwatch_services.alerting.notify.senders import SENDERS
    from pvwatch_services.runtime.logs import configure_logs
    from pvwatch_services.runtime.tasks import run_to_end

    configure_logs("warning")
    try:
        run_to_end(SENDERS[route.type](route, config).send(trial_notification(config.sites[0].id, time.time())))
    except PvwatchError as error:
        print(f"failed  {route.label}: {error}")
        return False
    print(f"ok      {route.label}")
    return True
