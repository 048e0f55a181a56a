"""The commands that list, acknowledge and silence alerts, and test the notification routes."""

import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvwatch._util.errors import PvwatchError, nearest
from pvwatch_services.cli.columns import columns
from pvwatch_services.cli.options import Paths, ReportOptions
from pvwatch_services.cli.output import Output, Row, note

if TYPE_CHECKING:
    from pvwatch.plant.notify import Route
    from pvwatch.plant.settings import Config

ALERT_COLUMNS = columns("id kind severity start end lost_kwh action summary")
AlertId = Annotated[str, typer.Argument(metavar="ID", help="The alert's id.")]
Note = Annotated[str | None, typer.Option("--note", help="A note to keep with the alert.")]


def alerts(
    options: ReportOptions,
    array: Annotated[str | None, typer.Argument(metavar="[ARRAY]", help="List only this array's alerts.")] = None,
    only_open: Annotated[bool, typer.Option("--open", help="List only the alerts that are still open.")] = False,
) -> None:
    """List open and resolved alerts."""
    with options.open() as (reports, dates):
        print_alerts(options.output, reports.alerts(dates, array, only_open))


def print_alerts(output: Output, rows: list[dict[str, Any]]) -> None:
    def for_table(row: dict[str, Any]) -> Row:
        action = "silenced" if row["silenced_until"] else "acknowledged" if row["acknowledged"] else None
        return row | {"start": row["start"][:10], "end": (row["end"] or "open")[:10], "action": action}

    output.rows(rows if output.as_json or output.as_csv else map(for_table, rows), ALERT_COLUMNS, "No alerts.")


def acknowledge(paths: Paths, alert_id: AlertId, remark: Note = None) -> None:
    """Acknowledge an alert. No more notifications are sent about it, except when it ends."""
    from pvwatch_services.alerting import operator_actions

    with paths.store(create=False) as store:
        note(f"Acknowledged: {operator_actions.acknowledge(store, alert_id, remark)['summary']}")


def silence(
    paths: Paths,
    alert_id: AlertId,
    duration: Annotated[str, typer.Option("--for", help="Such as 30m, 12h, 7d or 2w; 0 ends a silence.")] = "7d",
    remark: Note = None,
) -> None:
    """Stop an alert's notifications for a given time."""
    from pvwatch_services.alerting import operator_actions

    with paths.store(create=False) as store:
        until = operator_actions.silence(store, alert_id, duration, remark)["silenced_until"]
    note(f"Silenced until {until}." if until else "The alert is no longer silenced.")


def notify(
    paths: Paths,
    route: Annotated[str | None, typer.Argument(metavar="[ROUTE]", help="Use only the route with this name.")] = None,
    test: Annotated[bool, typer.Option("--test", help="Send a test notification now.")] = False,
) -> None:
    """Show how many notifications are waiting on each route, or test the routes."""
    from pvwatch_services.stores.outbox import read_events

    config = paths.fleet.config
    routes = [one for one in config.routes if route in (None, one.label)]
    if not config.routes:
        raise PvwatchError("the configuration has no [[notify]], so no notifications are sent")
    if not routes:
        labels = [one.label for one in config.routes]
        raise PvwatchError(f"unknown route {route!r}; did you mean {nearest(route or '', labels)!r}?")
    if test:
        if failed := [one.label for one in routes if not _passes_test(one, config)]:
            raise PvwatchError(f"the test notification did not reach {', '.join(failed)}")
        return
    with paths.store(create=False) as store:
        rows = [{"route": one.label, "type": one.type, "waiting": len(read_events(store, one.label))} for one in routes]
    Output().rows(rows, columns("route type waiting", waiting=("waiting", ",d")))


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
