"""The command that lists incidents."""

import pandas as pd

from tests.support.harness import Project
from tests.support.timelines import fleet, healthy, site_of


def test_incidents_are_listed_by_site_array_and_date_and_can_be_acknowledged(tmp_path):
    frames = fleet(healthy("2016-05-06", "2016-05-13"), "roof", "barn")
    frames["roof"].loc["2016-05-08"] = frames["barn"].loc["2016-05-08"] = frames["barn"].loc["2016-05-12":] = 0
    pd.concat(frames, names=["device", "time"]).to_csv(tmp_path / "site.csv")
    project = Project(tmp_path, site_of("roof", "barn"))
    project.run("replay", "site.csv")

    both, alone = project.json("incidents")
    assert (both["arrays"], both["lost_kwh_per_day"], alone["arrays"], alone["end"]) == (
        ["roof", "barn"],
        0,
        ["barn"],
        None,
    )
    assert 0.7 < alone["lost_kwh_per_day"] / (both["lost_kwh"] / 2) < 1.4
    assert project.json("incidents", "golden") == project.json("incidents", "barn") == [both, alone]
    assert project.json("incidents", "roof") == project.json("incidents", "--to", "2016-05-10") == [both]
    assert project.json("incidents", "--open") == [alone]
    assert ",golden,roof barn," in project.run("incidents", "--csv").stdout
    assert "did you mean 'barn'" in project.run("incidents", "bran", expect=1).stderr

    project.run("acknowledge", both["id"], "--note", "grid works")
    assert [one["note"] for one in project.json("alerts")] == ["grid works", "grid works", None]
