"""`pvwatch init` adds a site to a configuration folder."""

import pandas as pd

from pvwatch.plant.config import load_config
from tests.support.harness import Project
from tests.support.timelines import healthy

PLACE = ["--lat", "39.74", "--lon", "-105.18", "--timezone", "America/Denver", "--rating-w", "1000"]


def test_sites_are_added_under_unique_ids_and_nothing_is_written_on_a_clash(tmp_path):
    project, folder, day = Project(tmp_path, ""), tmp_path / "plants", healthy("2016-05-06", "2016-05-06")
    folder.mkdir()
    day.to_csv(tmp_path / "roof.csv", index_label="time")
    pd.concat({"east": day, "west": day * 0.9}, names=["Inverter", "time"]).to_csv(tmp_path / "farm.csv")

    def init(file, *options, expect=0):
        return project.run("init", file, *PLACE, "--config", "plants", *options, expect=expect).stderr

    assert "give the new site's id with --site" in init("roof.csv", expect=1)
    assert "pvwatch replay farm.csv --config plants\n" in init("farm.csv", "--site", "Old Farm")
    assert "'east' is used 2 times (in old-farm.toml and new.toml)" in init("farm.csv", "--site", "new", expect=1)
    init("roof.csv", "--site", "a")
    assert "pvwatch replay roof.csv --device b-roof --config plants\n" in init("roof.csv", "--site", "b")
    config = load_config(folder)
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "b", "old-farm", "pvwatch"]
    assert config.readings.device_tag == "Inverter"
    assert {site.id: [one.id for one in site.arrays] for site in config.sites} == {
        "a": ["roof"],
        "b": ["b-roof"],
        "Old Farm": ["east", "west"],
    }
