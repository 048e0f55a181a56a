"""The package and the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pvwatch.plant.config import parse_config
from pvwatch.plant.devices import Sensor
from pvwatch.plant.equipment import FlashTest, Inverter, String
from pvwatch.plant.geometry import Plane, Tracker
from pvwatch.plant.inputs import Input
from pvwatch.plant.intake import Kafka, Limits, Mqtt, Screening
from pvwatch.plant.notify import Route
from pvwatch.plant.scheduled_reports import ScheduledReport
from pvwatch.plant.settings import InfluxDB, Service
from pvwatch.plant.sites import Array, Site, Thresholds
from tests.support.plants import NOON_S, plant

ROOT = Path(__file__).parents[2]
DOCS = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.slow
def test_a_built_wheel_works_from_any_folder(tmp_path):
    def run(*command):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True).stdout

    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", ROOT)
    run(*pip, "install", "--no-deps", "--target", "site", *tmp_path.glob("*.whl"))
    places = run(sys.executable, "-c", "import pvwatch as a, pvwatch_services as b; print(a.__file__, b.__file__)")
    assert places.count(str(tmp_path / "site")) == 2

    (tmp_path / "pvwatch.toml").write_text(plant())
    (tmp_path / "a.csv").write_text(f"time,p_ac,poa_global\n{NOON_S},800,1000\n")
    run("site/bin/pvwatch", "replay", "a.csv")
    assert "0.800" in run("site/bin/pvwatch", "kpi", "roof")


def test_the_engine_has_no_network_no_clock_and_no_service():
    forbidden = r"^\s*(import|from) (pvwatch_services|time|asyncio|socket|aio\w+|faust|sqlite3)\b|\.(now|today)\("
    sources = list(ROOT.glob("stream/**/*.py"))
    assert sources
    assert [path.name for path in sources if re.search(forbidden, path.read_text(), re.MULTILINE)] == []


def test_the_docs_configurations_load():
    blocks = [block for page in DOCS for block in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)]
    assert blocks
    for block in blocks:
        is_of_a_site = not block.startswith("[") or block.startswith("[[site.")
        text = block if "[[site]]" in block else plant() + block if is_of_a_site else block + plant()
        assert parse_config(text).sites


@pytest.mark.parametrize(
    "section",
    [
        Array,
        Thresholds,
        Kafka,
        Mqtt,
        Limits,
        InfluxDB,
        Screening,
        Service,
        Site,
        Route,
        ScheduledReport,
        Inverter,
        String,
        FlashTest,
        Sensor,
        Tracker,
        Plane,
        Input,
    ],
)
def test_every_setting_is_documented(section):
    page = "".join(page.read_text() for page in DOCS[1:])
    assert [
        key for key in section.__struct_encode_fields__ if f"`{key}`" not in page and f"[[site.{key}]]" not in page
    ] == []


def test_links_between_the_docs_lead_somewhere():
    links = [(page, link) for page in DOCS for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
