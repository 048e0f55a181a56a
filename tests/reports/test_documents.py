"""The HTML report for a plant's owner, and saved charts."""

import pytest

from tests.support.harness import Project
from tests.support.plants import NOON_S, plant
from tests.web.browser import SCRIPT, Visitor, run_demo


def test_the_report_and_saved_charts_on_the_demo(tmp_path, browser):
    project, shown = run_demo(tmp_path)
    best = project.json("degradation", "field", "--plot", "rate.html")["best"]
    assert best["low"] < -1.6 < best["high"] < -1.4
    assert f"{best['rate_pct_per_year']:+.2f}" in shown

    project.run("report", "simulated-colorado")
    project.run("compare", "roof", "carport", "--by", "year", "--plot", "both.html")
    reader = Visitor(browser, tmp_path.as_uri())
    text = reader.visit("/simulated-colorado-report.html")
    (whole,) = project.json("kpi", "roof", "--by", "all")
    assert all(
        part in text
        for part in (SCRIPT, "carport", "one string of four", f"{whole['pr']:.3f}", "How this was computed")
    )
    assert reader.plotted().count("Losses") == reader.plotted().count("Degradation") == 2
    for name, first in (("rate", "Degradation"), ("both", "Final yield")):
        reader.visit(f"/{name}.html")
        assert reader.plotted()[0] == first


@pytest.mark.slow
def test_a_report_that_cannot_be_written_names_the_cause(tmp_path):
    project = Project(tmp_path, plant() + plant(site="north", array_id="barn"))
    (tmp_path / "a.csv").write_text(f"device,time,p_ac\nroof,{NOON_S},800\n")
    project.run("replay", "a.csv")
    for arguments, said in (
        ([], "name an array or a site"),
        (["rof"], "did you mean 'roof'"),
        (["barn"], "no readings of barn"),
        (["roof", "-o", "a.pdf"], "must end in .html"),
        (["roof", "-o", "absent/a.html"], "cannot write"),
    ):
        assert said in project.run("report", *arguments, expect=1).stderr
    project.run("report", "roof")
    assert "There is no PR" in (tmp_path / "roof-report.html").read_text()
