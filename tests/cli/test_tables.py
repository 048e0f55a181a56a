"""Tables fit 100 columns and say what they leave out, and the help shows no Python types."""

import re
import sys

import pytest
from rich.cells import cell_len
from typer.testing import CliRunner

from pvwatch_services import cli
from pvwatch_services.cli.columns import HIGH, LOW, columns
from pvwatch_services.cli.output import Output

NUMBERS = {f"n{number}": (f"number {number} in kWh", ".1f") for number in range(8)}
SUMMARY = "The inverter has been down since noon, " * 6 + "and nobody knows why."


def printed(capsys, rows, table, **options):
    Output(**options).rows(rows, table)
    out, err = capsys.readouterr()
    return out.splitlines(), " ".join(err.split())


def test_a_wide_table_keeps_its_most_important_columns_and_names_the_others(capsys):
    table = (
        columns("period") | NUMBERS | {"n0": ("number 0 in kWh", ".1f", LOW), "n7": ("number 7 in kWh", ".1f", HIGH)}
    )
    rows = [{"period": day} | dict.fromkeys(NUMBERS, value) | {"n2": 0} for day, value in (("Mon", 1), ("Tue", 2))]
    lines, said = printed(capsys, rows, table)
    assert re.findall(r"number (\d)", lines[0]) == ["1", "3", "4", "5", "7"]
    assert said == "--wide also shows: number 0 in kWh; number 2 in kWh = 0.0; number 6 in kWh"
    lines, said = printed(capsys, rows, table, wide=True)
    assert (len(lines), lines[0].count("number"), said) == (3, 8, "")


def test_sentences_are_wrapped_below_their_row_or_given_once_below_the_table(capsys):
    rows = [
        {"id": "a", "warning": "the sensor is soiled", "summary": SUMMARY},
        {"id": "b", "warning": None, "summary": "Fine."},
        {"id": "c", "warning": "the sensor is soiled", "summary": None},
    ]
    lines, said = printed(capsys, rows, columns("id warning summary"))
    assert lines[:2] == ["id  note", "a   [1]"]
    assert " ".join(line.strip() for line in lines[2:-4]) == SUMMARY
    assert lines[-4:] == ["b", "    Fine.", "c   [1]", "[1] warning: the sensor is soiled"]
    assert (max(map(len, lines)) <= 100, said) == (True, "")


@pytest.mark.parametrize("name", ["x" * 250, "屋根" * 70])
def test_a_very_long_name_is_wrapped_and_loses_nothing(capsys, name):
    lines, _ = printed(capsys, [{"array": name, "rate_pct_per_year": -0.5}], columns("array rate_pct_per_year"))
    assert max(map(cell_len, lines)) == cell_len(lines[1]) == 100
    assert "".join(line.split()[0] for line in lines[1:]) == name


def test_no_help_shows_a_python_type(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["pvwatch", "--help"])
    app = cli._build_app()
    for command in ([], ["token"], ["token", "add"], *([one.callback.__name__] for one in app.registered_commands)):
        done = CliRunner().invoke(app, [*command, "--help"])
        assert "Usage:" in done.output
        assert not re.search(r"<\w[^>]*>|\{[A-Z]", done.output), done.output
