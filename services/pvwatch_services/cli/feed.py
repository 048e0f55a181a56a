"""The command that feeds a running service with the simulated fleet."""

from typing import Annotated

import typer

from pvwatch_services.cli.options import DEFAULT_ADDRESS


def feed(
    url: Annotated[str, typer.Argument(help="A service that has the simulated fleet.")] = f"http://{DEFAULT_ADDRESS}",
    days: Annotated[int | None, typer.Option(min=0, help="Send this many days of history.", show_default="all")] = None,
    step: Annotated[int, typer.Option(min=60, max=3600, help="The history's step, in seconds.")] = 900,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Stop after this long live.", show_default="Ctrl-C")
    ] = None,
) -> None:
    """Send the simulated fleet's history, then its live readings, to a running service."""
    from pvwatch_services.cli.demo_feed import run_demo_feed
    from pvwatch_services.runtime.tasks import run_to_end

    run_to_end(run_demo_feed(url, days, step, seconds))
