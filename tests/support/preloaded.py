"""Importing this prepares the process from which each command is forked. See commands.py."""

import gc
from importlib import import_module

from pvwatch_services.cli import main
from pvwatch_services.runtime.allocation import reduce_gc

__all__ = ["main"]
# Faust is left out, since the environment of a command decides which of its modules are imported.
_MODULES = (
    *(f"pvwatch_services.{name}" for name in ("cli.file_load", "reports.document", "stores.sqlite")),
    *("pvwatch.plant.config", "pvwatch.ingest.wizard.proposal", "pvwatch.ingest.wizard.writing"),
    *("pydantic.main", "pydantic.type_adapter", "typer._adapters"),  # Typer imports these to parse arguments.
    *("aiohttp", "asyncio", "pvlib", "pyarrow.csv", "pyarrow.parquet", "rich.table"),
    *("pytest", "tests.support.commands"),  # A fork imports the main module, and that of the function that it runs.
)

reduce_gc()
for module in _MODULES:
    import_module(module)
gc.freeze()  # A collection in a fork would otherwise copy every page.
