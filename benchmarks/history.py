"""Five years of one-minute CSV to PR, alerts and `best`, beside pandas and RdTools. Fails if a target is missed."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.commands import measure
from benchmarks.plants import GAMMA_PDC, RATING_W, build_plant
from benchmarks.targets import exit_by
from benchmarks.weather import CLIMATES
from tests.support.commands import PVWATCH

RDTOOLS = f"""
import pandas as pd, rdtools
frame = pd.read_csv("history.csv", index_col="time")
frame.index = pd.to_datetime(frame.index, format="ISO8601")
frame = frame.asfreq("1min")
analysis = rdtools.TrendAnalysis(
    frame["p_ac"], frame["poa_global"], temperature_cell=frame["temp_module"] + 3 * frame["poa_global"] / 1000,
    gamma_pdc={GAMMA_PDC}, power_dc_rated={RATING_W},
)
analysis.sensor_analysis()
assert analysis.results["sensor"]["yoy_degradation"]["p50_rd"] < 0
"""
WORK = {
    "pandas and RdTools": [[sys.executable, "-c", RDTOOLS]],
    "pvwatch": [
        [PVWATCH, "replay", "history.csv"],
        [PVWATCH, "kpi", "array", "--by", "month"],
        [PVWATCH, "alerts"],
        [PVWATCH, "degradation", "array"],
    ],
    "then pvwatch efficiency": [[PVWATCH, "efficiency", "array"]],
}


def write_history(folder: Path, years: float) -> None:
    random = np.random.default_rng(0)
    plant = build_plant(random, CLIMATES[0], years, None)
    minutes = plant.readings.resample("1min").interpolate()
    minutes["temp_module"] = minutes["temp_air"] + 0.028 * minutes["poa_global"]
    minutes[["p_ac", "poa_global"]] *= random.normal(1, 0.005, (len(minutes), 2))
    minutes[["p_ac", "poa_global", "temp_module", "temp_air"]].round(1).to_csv(folder / "history.csv")
    (folder / "pvwatch.toml").write_text(plant.config())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=float, default=5, help="RdTools needs over two")
    years = parser.parse_args().years
    with TemporaryDirectory() as folder:
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_history, Path(folder), years).result()
        table = pd.DataFrame({name: measure(commands, Path(folder)) for name, commands in WORK.items()}).T
    table.loc["RdTools over pvwatch"] = ratio = table.loc["pandas and RdTools"] / table.loc["pvwatch"]
    print(table.round(1).to_string())
    targets = {"3 times as fast": ratio["wall_s"] >= 3, "half the memory": ratio["peak_mb"] >= 2}
    exit_by(targets)


if __name__ == "__main__":
    main()
