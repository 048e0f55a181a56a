"""Files that invite a silent misread give the right energy, or a message with the cause and the setting."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from pvwatch.decoding import clashes
from pvwatch.decoding.sources import open_files
from pvwatch.survey import Survey
from pvwatch.tables import base
from tests.plants import NOW_S, plant
from tests.test_init import SHOWN, TRUTH, devices_in, proposed, write

POA = TRUTH.poa
KWH = TRUTH.daily_kwh.sum() / 0.85  # Of an array whose power in W is POA.


@pytest.fixture
def load(pipeline):
    """Each array's energy, and all that the load has to say."""

    def load(config, *paths):
        pipe = pipeline(config)
        survey, said = Survey(pipe.fleet), []
        for file in open_files(paths, pipe.fleet, None, NOW_S)[0]:
            for batch in file.batches(NOW_S):
                pipe.processor.process(batch)
                survey.add(batch.readings)
                said += [reject.detail for reject in batch.rejects]
            said += file.warnings()
        ids = [array.id for array in pipe.fleet.arrays.values()]
        energy = {name: sum(year["energy_kwh"] or 0 for year in pipe.kpi("year", name)) for name in ids}
        return energy, "\n".join([*said, *survey.warnings()])

    return load


def inverters(column="Inverter", ids="AB", late_s=0):
    return [
        pd.DataFrame(
            {"Plant": 7, "State": np.where(POA > 0, "on", "off"), column: name, "p_ac": share * POA, "poa_global": POA},
            SHOWN + pd.Timedelta(seconds=late),
        )
        for name, share, late in zip(ids, (0.4, 0.6), (0, late_s), strict=True)
    ]


@pytest.mark.parametrize(
    ("column", "ids", "late_s", "by_time"),
    [
        ("Inverter", "AB", 0, True),
        ("Inverter", "AB", 0, False),
        ("Onduleur", "AB", 0, True),
        ("Serial No", (2130269553, 2130269554), 0, True),
        ("Inverter ID", (1, 2), 7, True),
    ],
)
def test_inverters_in_rows_become_an_array_each(tmp_path, load, monkeypatch, column, ids, late_s, by_time):
    monkeypatch.setattr(base, "BLOCK_CHARS", 4000)
    monkeypatch.setattr(clashes, "_REMEMBERED", 50)
    rows = pd.concat(inverters(column, ids, late_s))
    path = write(tmp_path, rows.sort_index(kind="stable") if by_time else rows, times=None)
    assert load(proposed(path), path) == (approx({str(ids[0]): 0.4 * KWH, str(ids[1]): 0.6 * KWH}), "")
    assert f'set device_tag = "{column}" under [readings]' in load(plant(), path)[1]


def test_a_file_for_each_inverter_gives_an_array_each(tmp_path, load):
    paths = [write(tmp_path, rows, f"{n}.csv") for n, rows in enumerate(inverters())]
    assert load(proposed(*paths), *paths) == (approx({"A": 0.4 * KWH, "B": 0.6 * KWH}), "")


def test_an_inverter_that_replaces_another_is_the_same_array(tmp_path, load):
    path = write(tmp_path, {"Serial": np.where(SHOWN[100] > SHOWN, "old", "new"), "p_ac": POA})
    assert load(proposed(path), path) == (approx({"plant": KWH}), "")


def test_different_values_for_one_time_are_named_and_exact_repeats_are_not(tmp_path, load):
    rows = pd.DataFrame({"Export": "first", "p_ac": POA}, SHOWN)
    path = write(tmp_path, pd.concat([rows, rows.assign(Export="second")]), times=None)
    assert load(proposed(path), path) == (approx({"plant": KWH}), "")
    path.write_text("time,p_ac\n2021-06-01 12:00,400\n2021-06-01 12:00,600\n")
    said = load(plant(), path)[1]
    assert "p_ac at 2021-06-01T12:00:00-06:00 is both 400 and 600" in said
    assert "readings.device_tag" in said


def test_the_hour_that_daylight_saving_repeats_is_no_clash(tmp_path, load):
    times = pd.date_range("2021-11-07", periods=100, freq="15min", tz="America/Denver")
    path = write(tmp_path, {"Zone": times.strftime("%Z"), "p_ac": np.arange(100) + 200}, times=times.tz_localize(None))
    assert list(devices_in(proposed(path))) == ["plant"]
    assert load(plant(), path)[1] == ""
