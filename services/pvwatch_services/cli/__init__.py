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
from pvwatch_services.cli import incidents, init, loading, long_term, report, reporting, serving, tokens, triage
from pvwatch_services.cli.help import Command, Group
from pvwatch_services.cli.options import ConfigPath, DataPath, with_shared_options
from pvwatch_services.cli.output import note
from pvwatch_services.runtime.allocation import reduce_gc

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Run": (serving.demo, init.init, serving.check, serving.run, serving.feed),
    "Load": (loading.replay, loading.publish, loading.analyse),
    "Report": (
        reporting.kpi,
        reporting.losses,
        reporting.waterfall,
        long_term.degradation,
        long_term.efficiency,
        long_term.compare,
        report.report,
        reporting.rejects,
    ),
    "Incidents": (
        triage.status,
        incidents.incidents,
        triage.incident,
        incidents.alerts,
        incidents.acknowledge,
        incidents.silence,
        triage.maintenance,
        incidents.notify,
    ),
}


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


def _build_app() -> typer.Typer:
    """Return the Typer app. To start faster, it has only the commands named in the arguments, unless help is wanted."""
    app = typer.Typer(cls=Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_before_command)
    panels = {command: panel for panel, commands in _COMMANDS.items() for command in commands}
    named = [command for command in panels if command.__name__ in sys.argv and "--help" not in sys.argv]
    for command in named or panels:
        app.command(cls=Command, rich_help_panel=panels[command])(with_shared_options(command))
    app.add_typer(tokens.commands(), rich_help_panel="Run")
    return app


def main() -> None:
    # The matrices are small, so more BLAS threads would only waste CPU and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    reduce_gc()
    app = _build_app()
    try:
        app()
    except SystemExit as stop:
        _exit(int(stop.code or 0))
    except PvwatchError as error:
        note(f"error: {error}")
    except Exception as error:
        if os.environ.get("PVWATCH_DEBUG"):
            traceback.print_exc()
        note(f"error: unexpected {error!r}; run again with PVWATCH_DEBUG=1 for a traceback to report")
    _exit(1)


def _exit(status: int) -> NoReturn:
    # Everything is stored by now, so do not wait for a Faust thread, which can retry a lost broker for minutes.
    if any(not thread.daemon for thread in threading.enumerate() if thread is not threading.current_thread()):
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # Skips the slow garbage collection at interpreter shutdown.
    sys.exit(status)
