"""The HTML report for a plant's owner."""

import pytest

from tests.support.harness import Project
from tests.support.plants import NOON_S, plant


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
