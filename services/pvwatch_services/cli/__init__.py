"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import os
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from pvwatch import __version__
from pvwatch._util.errors import PvwatchError
from pvwatch_services.cli import alerts, documents, feed, init, loading, long_term, reporting, serving
from pvwatch_services.cli.options import ConfigPath, DataPath, Paths
from pvwatch_services.cli.output import note
from pvwatch_services.runtime.allocation import collect_seldom

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Run": (serving.demo, init.init, serving.check, serving.run, feed.feed),
    "Load": (loading.replay, loading.publish, loading.analyse),
    "Report": (
        reporting.kpi,
        reporting.losses,
        long_term.degradation,
        long_term.efficiency,
        long_term.compare,
        documents.report,
        reporting.rejects,
    ),
    "Alerts": (alerts.alerts, alerts.acknowledge, alerts.silence, alerts.notify),
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)


@app.callback(invoke_without_command=True)
def _before_command(
    context: typer.Context,
    config: ConfigPath = None,
    data: DataPath = None,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Monitor solar plants: performance ratio, degradation and alerts."""
    if version:
        print(f"pvwatch {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        raise PvwatchError("name a command: `pvwatch --help` lists them")
    context.obj = Paths(config, data)


def main() -> None:
    # The matrices here are small: more threads only spin, and take time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    # Typer builds the options of every command that it knows, and only the help needs them all.
    named = [one for one in app.registered_commands if one.callback and one.callback.__name__ in sys.argv]
    if named and "--help" not in sys.argv:
        app.registered_commands = named
    try:
        app()
    except SystemExit as leaving:
        _leave(int(leaving.code or 0))
    except PvwatchError as error:
        note(f"error: {error}")
    except Exception as error:
        if os.environ.get("PVWATCH_DEBUG"):
            traceback.print_exc()
        note(f"error: unexpected {error!r}; run again with PVWATCH_DEBUG=1 for a traceback to report")
    _leave(1)


def _leave(status: int) -> NoReturn:
    # All is stored by now, but a Faust thread can wait minutes for a broker that is away.
    if any(not thread.daemon for thread in threading.enumerate() if thread is not threading.current_thread()):
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # Spares the interpreter a last search of every object.
    sys.exit(status)
