"""Inverters that come as sheets, as files, or as the groups of a Solar-Log, from `init` to the readings."""

from collections import Counter

import openpyxl
import pytest

from pvwatch.ingest.files.sources import disagreements, open_files
from pvwatch.ingest.wizard.proposal import propose
from pvwatch.ingest.wizard.told import Told
from pvwatch.ingest.wizard.writing import Known, configuration
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from tests.support.plants import NOW_S, plant

CURVE = dict(zip(range(7, 18), (1, 3, 5, 7, 8, 9, 8, 7, 5, 3, 1), strict=True))
DAY = sum(CURVE.values())


def rows(factor, month=6):
    return [["Time", "AC Power (W)"], *([f"2021-{month:02}-01 {hour}:00", factor * n] for hour, n in CURVE.items())]


def save(folder, tables):
    """Write tables whose keys are `book.xlsx:sheet` or the name of a CSV file."""
    books = {}
    for key, table in tables.items():
        name, _, sheet = key.partition(":")
        (folder / name).parent.mkdir(exist_ok=True)
        if sheet:
            own = books.setdefault(name, openpyxl.Workbook()).create_sheet(sheet)
            for row in table:
                own.append(row)
        else:
            (folder / name).write_text("".join(f"{time},{power}\n" for time, power in table))
    for name, book in books.items():
        book.save(folder / name)


def load(paths, config=None):
    """Return the sum of each device's values of each quantity, and all that the load has to say."""
    config = config or configuration(propose(paths, Told())[0], Known(39.7, -105.2, "America/Denver"))
    fleet, sums = Fleet(parse_config(config)), {}
    files, said = open_files(paths, fleet, None, NOW_S)
    for batch in (batch for file in files for batch in file.batches(NOW_S)):
        said += [reject.detail for reject in batch.rejects]
        for quantity, values in batch.readings.values.items():
            for device_id, value in zip(fleet.ids[batch.readings.device], values, strict=True):
                sums.setdefault(quantity, Counter())[device_id] += value if value == value else 0
    return sums, "\n".join([*said, *disagreements(files), *(one for file in files for one in file.warnings())])


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            {"a.xlsx:WR 1": rows(100), "a.xlsx:WR 2": rows(90), "a.xlsx:WR 3": rows(5)},
            {"wr-1": 100, "wr-2": 90, "wr-3": 5},
        ),
        ({"a.xlsx:Inverter 1": rows(90), "a.xlsx:Inverter 2": rows(90)}, {"inverter-1": 90, "inverter-2": 90}),
        ({"roof.xlsx:June": rows(100), "roof.xlsx:July": rows(90, 7)}, {"roof": 190}),
        (
            {f"{n}.xlsx:{month}": rows(n, m) for n in (70, 80) for month, m in (("Juni", 6), ("Juli", 7))},
            {"70": 140, "80": 160},
        ),
        ({f"inv{n}_2021-0{m}.csv": rows(n, m) for n in (70, 80) for m in (6, 7)}, {"inv70": 140, "inv80": 160}),
        ({"east/2021-06.csv": rows(70), "west/2021-06.csv": rows(80)}, {"east": 70, "west": 80}),
    ],
    ids=["sheets", "equal sheets", "months", "workbooks of months", "files", "folders"],
)
def test_tables_with_the_same_times_are_devices(tmp_path, tables, expected):
    save(tmp_path, tables)
    sums, said = load([tmp_path])
    assert (sums["p_ac"], said) == ({name: factor * DAY for name, factor in expected.items()}, "")


def test_a_sheet_of_the_total_is_no_device_and_is_reported(tmp_path):
    save(tmp_path, {"a.xlsx:Gesamt": rows(190), "a.xlsx:Ost": rows(100), "a.xlsx:West": rows(90)})
    sums, said = load([tmp_path])
    assert sums["p_ac"] == {"ost": 100 * DAY, "west": 90 * DAY}
    assert "sheet 'Gesamt': its columns fit both ost and west" in said


def test_a_device_with_a_sheet_of_its_own_gets_no_other(tmp_path):
    save(tmp_path, {f"a.xlsx:{name}": [["time", "p_ac"], *rows(n)[1:]] for name, n in (("House", 9), ("Roof", 90))})
    sums, said = load([tmp_path], plant())
    assert sums["p_ac"] == {"roof": 90 * DAY}
    assert "sheet 'House': roof has a sheet of its own" in said


def test_a_load_warns_of_files_that_disagree(tmp_path):
    save(
        tmp_path, {name: [["time", "p_ac"], *rows(n)[1:]] for name, n in (("a.csv", 90), ("b.csv", 90), ("c.csv", 80))}
    )
    _, said = load([tmp_path], plant())
    assert said.count("repeats times") == 1
    assert "c.csv repeats times of" in said
    assert "is both 810 and 720" in said


def solar_log_groups():
    """Yield the hour, and the values of an inverter with three strings, of one with a temperature, and of a meter."""
    for hour, n in reversed(CURVE.items()):
        so_far = sum(other for when, other in CURVE.items() if when <= hour)
        three = [300 * n, *[105 * n] * 3, 300 * so_far, 400, 401, 402]
        yield hour, [three, [100 * n, 105 * n, 100 * so_far, 350, 41], [500, 500 * hour]]


def joined(values):
    return ";".join(map(str, values))


def test_a_solar_logs_scripts_give_a_device_for_each_inverter(tmp_path):
    lines = [f'm[mi++]="01.06.21 {h:02}:00:00|{"|".join(map(joined, groups))}"' for h, groups in solar_log_groups()]
    (tmp_path / "min210601.js").write_text("\r\n".join([*lines, 'm[mi++]="01.06.21 06:00:00|12']))
    (tmp_path / "days_hist.js").write_text('da[dx++]="01.06.21|9;1|9;1|9;1"\nda[dx++]="31.05.21|900;1|300;1|7;1"')
    kinds = enumerate([("Ost", 0), ("West", 0), ("Verbrauch", 2)])
    described = (
        f'WRInfo[{n}]=new Array("T","1",5000,1,"{name}",1,null,null,0,null,9,{kind},0)' for n, (name, kind) in kinds
    )
    (tmp_path / "base_vars.js").write_text("var AnzahlWR = 3\n" + "\n".join(described))
    sums, said = load(sorted(tmp_path.iterdir()))
    assert sums["p_ac"] == {"inverter-1": 300 * DAY, "inverter-2": 100 * DAY}
    assert sums["energy_ac_interval"] == {"inverter-1": 900, "inverter-2": 300}
    assert "group 3 ('Verbrauch'), which was not read" in said
    assert "is cut off" in said


def test_a_solar_logs_csv_gives_a_device_for_each_inverter(tmp_path):
    header = "#Date;Time;INV;Pac;Pdc1;Pdc2;Pdc3;DaySum;Udc1;Udc2;Udc3;INV;Pac;Pdc1;DaySum;Udc1;Temp;INV;Pac;DaySum"
    lines = [
        f"13.06.21;{hour:02}:00:00;" + ";".join(joined([n + 1, *group]) for n, group in enumerate(groups))
        for hour, groups in solar_log_groups()
    ]
    (tmp_path / "min210613.csv").write_text("\n".join([header, *lines]))
    sums, said = load([tmp_path])
    assert sums["p_ac"] == {"inverter-1": 300 * DAY, "inverter-2": 100 * DAY}
    assert sums["input3_power"]["inverter-1"] == 105 * DAY
    assert "group 3, which was not read" in said
