"""Five years of one-minute CSV to PR, alerts and `best`, and as a frame to `best`, beside pandas and RdTools.

Fails if a target is missed.
"""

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

# Both programs are timed on the same frame, once it is read and they are imported.
ON_FRAME = """
import pathlib, time, pandas as pd
{imports}
frame = pd.read_csv("history.csv", index_col="time")
frame.index = pd.to_datetime(frame.index, format="ISO8601")
frame = frame.asfreq("1min")
wall_s, cpu_s = time.monotonic(), time.process_time()
{analysis}
pathlib.Path("{name}.times").write_text(f"{{time.monotonic() - wall_s}} {{time.process_time() - cpu_s}}")
assert -1 < rate < 0, rate
"""
RDTOOLS = f"""
analysis = rdtools.TrendAnalysis(
    frame["p_ac"], frame["poa_global"], temperature_cell=frame["temp_module"] + 3 * frame["poa_global"] / 1000,
    gamma_pdc={GAMMA_PDC}, power_dc_rated={RATING_W},
)
analysis.sensor_analysis()
rate = analysis.results["sensor"]["yoy_degradation"]["p50_rd"]
"""
PVWATCH_API = 'rate = analyse(frame, config="pvwatch.toml").degradation().best.rate_pct_per_year'


def on_frame(name: str, imports: str, analysis: str) -> list[str]:
    return [sys.executable, "-c", ON_FRAME.format(name=name, imports=imports, analysis=analysis)]


WORK = {
    "pandas and RdTools": [on_frame("RdTools", "import rdtools", RDTOOLS)],
    "pvwatch": [
        [PVWATCH, "replay", "history.csv"],
        [PVWATCH, "kpi", "array", "--by", "month"],
        [PVWATCH, "alerts"],
        [PVWATCH, "degradation", "array"],
    ],
    "then pvwatch efficiency": [[PVWATCH, "efficiency", "array"]],
    "pandas and pvwatch.analyse": [on_frame("pvwatch", "from pvwatch import analyse", PVWATCH_API)],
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
        for name in ("RdTools", "pvwatch"):
            times_s = np.loadtxt(Path(folder) / f"{name}.times")
            table.loc[f"{name} on the frame", ["wall_s", "cpu_s"]] = times_s
    table.loc["RdTools over pvwatch"] = ratio = table.loc["pandas and RdTools"] / table.loc["pvwatch"]
    frame_ratio = table.loc["RdTools on the frame"] / table.loc["pvwatch on the frame"]
    table.loc["RdTools over pvwatch, on the frame"] = frame_ratio
    print(table.round(1).to_string(na_rep=""))
    targets = {
        "5 times as fast": ratio["wall_s"] >= 5,
        "half the memory": ratio["peak_mb"] >= 2,
        "10 times as fast on the frame": frame_ratio["wall_s"] >= 10,
    }
    exit_by(targets)


if __name__ == "__main__":
    main()
