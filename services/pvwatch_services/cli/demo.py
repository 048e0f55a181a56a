"""`pvwatch demo`, which sends a simulated fleet's messages through the same pipeline as real ones."""

import shlex
import socket
import sys
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp

from pvwatch import simulation
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.ingest.messages.encoding import to_messages
from pvwatch.plant.catalog import Catalog
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.periods import Dates
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.app.listener import Listen
from pvwatch_services.app.server import Server
from pvwatch_services.cli.columns import KEY, columns
from pvwatch_services.cli.demo_feed import LIVE_STEP_S, live_readings
from pvwatch_services.cli.file_load import catch_up, new_progress
from pvwatch_services.cli.incidents import print_incidents
from pvwatch_services.cli.options import DEFAULT_ADDRESS, Role
from pvwatch_services.cli.output import Output, note
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime.tasks import run_to_end
from pvwatch_services.stores import open_store
from pvwatch_services.stores.base import Store

_HISTORY_STEP_S = 900
_SUMMARY_COLUMNS = columns(
    "array period energy_kwh pr pr_filtered rate_pct_per_year low high true_rate",
    period=("month", ""),
    energy_kwh=("energy kWh", ",.0f"),
    rate_pct_per_year=("%/year", "+.2f", KEY),
    true_rate=("true rate", "+.2f"),
)


def run_demo(address: str | None, keep_in: Path | None, live_s: float | None) -> None:
    listen = Listen.parse(address or _free_address())
    listen.require_guard(is_closed=bool(listen.token))
    if keep_in and keep_in.exists() and (keep_in.is_file() or any(keep_in.iterdir())):
        raise PvwatchError(f"{keep_in} is not an empty folder, and simulated data must never mix with real data")
    fleet = Fleet(parse_config(simulation.CONFIG))
    with (
        nullcontext(keep_in) if keep_in else TemporaryDirectory(prefix="pvwatch-demo-") as folder,
        open_store(fleet, Path(folder), create=True) as store,
    ):
        (Path(folder) / "pvwatch.toml").write_text(simulation.CONFIG)
        size = f"{len(fleet.arrays)} arrays at {len(fleet.config.sites)} sites"
        print(f"SIMULATED DATA: {size}. No plant is real.\n", flush=True)
        simulator = simulation.Simulation(fleet, int(time.time()))
        _load_history(store, simulator)
        _print_results(Reports(store), fleet)
        command = shlex.join([sys.argv[0], "--config", f"{folder}/pvwatch.toml", "--data", str(folder)])
        print(f"\nIn another shell, try:\n  {command} kpi roof --by year")
        server = Server(Catalog.of(fleet.config), store, list(Role))
        run_to_end(server.run(listen, partial(_send_live, server, simulator, live_s)))


def _free_address() -> str:
    """Return the default address, or port 0 (any free port) if the default port is in use."""
    usual = Listen.parse(DEFAULT_ADDRESS)
    try:
        socket.create_server((usual.host, usual.port)).close()
    except OSError:
        return f"{usual.host}:0"
    return DEFAULT_ADDRESS


def _load_history(store: Store, simulator: simulation.Simulation) -> None:
    note("Loading up to three years of history...")
    processor, decoder = Processor(store), MessageDecoder(store.fleet)
    processor.aggregator.recover(range(len(store.fleet.devices)))
    with new_progress() as progress:
        for readings in progress.track(simulator.history(_HISTORY_STEP_S, LIVE_STEP_S), description="Sending history"):
            messages = [message for _, message in to_messages(readings, store.fleet)]
            processor.process(decoder.decode(messages, time.time_ns()))
        catch_up(processor.aggregator, store, progress)


def _print_results(reports: Reports, fleet: Fleet) -> None:
    rows = []
    for array in (array for array in fleet.arrays.values() if simulation.PLANTS[array.id].history_days > 730):
        *_, last_full_month, _ = reports.kpi(array.id, "month", None, Dates())
        best = reports.degradation(array.id, None, Dates())["best"]
        true_rate = simulation.PLANTS[array.id].rate_pct_per_year
        rows.append({"array": array.id, "true_rate": true_rate} | last_full_month | best)
    print("Performance ratio and degradation (simulated)")
    Output().rows(rows, _SUMMARY_COLUMNS)
    print("\nIncidents (simulated)")
    print_incidents(Output(), reports.incidents(Dates()))


async def _send_live(server: Server, simulator: simulation.Simulation, live_s: float | None, url: str) -> None:
    print(f"  curl {url}/api/v1/incidents\n\nSimulated readings now arrive every 5 s. Ctrl-C stops.")
    print(f"\nOpen {url}/", flush=True)
    service = server.service
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {server.gate.admit_own_logger()}"}) as session:
        async for parts in live_readings(simulator, service.stopping, live_s):
            body = b"\n".join(message for part in parts for _, message in to_messages(part, service.fleet))
            try:
                if body:
                    await session.post(f"{url}/api/v1/readings", data=body, raise_for_status=True)
            except aiohttp.ClientError as error:
                if not service.stopping.is_set():
                    raise PvwatchError(f"the service did not accept the live readings: {error}") from None
