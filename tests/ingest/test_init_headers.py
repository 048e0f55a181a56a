"""`pvwatch init` finds the arrays and their energy under many vendors' and languages' headers, or asks."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.wizard.proposal import propose
from pvwatch.ingest.wizard.told import Told
from pvwatch.ingest.wizard.writing import Known, configuration
from tests.ingest.test_init import SHOWN, TRUTH, devices_in, write
from tests.ingest.test_misreads import load  # noqa: F401
from tests.support.plants import ZONE

RANDOM = np.random.default_rng(0)
PV = (5 * TRUTH.poa).round()  # W, every quarter of an hour.
KWH = PV.sum() / 4000
STEP = PV / 4000
TOTAL = 9000 + np.cumsum(STEP) - STEP
TODAY = pd.Series(STEP).groupby(SHOWN.date).cumsum().to_numpy() - STEP
LOAD = RANDOM.uniform(300, 900, len(PV)).round()
OWN_USE = np.minimum(PV, LOAD)
EXPORT, IMPORT = PV - OWN_USE, LOAD - OWN_USE
FLOWS = (LOAD, OWN_USE, EXPORT, IMPORT, PV)
WEST = (PV * np.where(SHOWN.hour < 12, 0.5, 1.1)).round()
THIRD, ZERO = PV / 3, 0 * PV


def named(names, *columns, per=1):
    return {name: values / per for name, values in zip(names.split("|"), columns, strict=True)}


def guess(path, **told):
    devices, warnings = propose([path], Told(**told))
    return configuration(devices, Known(39.74, -105.18, ZONE)), "\n".join(warnings)


ONE_ARRAY = [
    named("Load|Self-use|Export|Import|PV", *FLOWS),
    named("Consumption|Direct use|To grid|From grid|Solar", *FLOWS, per=1000),
    named("Verbrauch|Direktverbrauch|Netzeinspeisung|Netzbezug|PV-Erzeugung", *FLOWS),
    named("Consommation (W)|Autoconsommation (W)|Injection (W)|Soutirage (W)|Production (W)", *FLOWS),
    named(
        "Consumo (kWh)|Autoconsumo (kWh)|Energia immessa (kWh)|Energia prelevata (kWh)|Produzione (kWh)",
        *FLOWS,
        per=4e3,
    ),
    named("Verbruik [Wh]|Eigen gebruik [Wh]|Teruglevering [Wh]|Afname [Wh]|Opbrengst [Wh]", *FLOWS, per=4),
    named("Zużycie (kW)|Autokonsumpcja (kW)|Moc oddana (kW)|Moc pobrana (kW)|Moc PV (kW)", *FLOWS, per=1000),
    named("用电功率(W)|自用功率(W)|上网功率(W)|购电功率(W)|发电功率(W)", *FLOWS),
    named("Потребление, кВт|Прочее, кВт|Отдача, кВт|Покупка, кВт|Генерация, кВт", *FLOWS, per=1000),
    named("Ux (W)|Vy (W)|Wz (W)|Xa (W)|Yb (W)", *FLOWS),  # In no known language, the values decide.
    named("PV Yield(W)|Purchased Energy(W)", PV, IMPORT),
    named("Ertrag [kW]", PV / 1000),
    named("Power generation (kWh)|Power consumption (kWh)", STEP, LOAD / 4000),
    named("Total Power Generation", TOTAL),
    named("Theoretical Yield (kWh)|PV Yield (kWh)|Inverter Yield (kWh)|Revenue (€)", 1.2 * STEP, STEP, STEP, STEP / 9),
    named("Specific Energy (kWh/kWp)|Yield (kWh)|Yield (h)|CO2 avoided (kg)", STEP / 5, STEP, STEP / 5, STEP / 2),
    named("Spez. Ertrag|Ertrag", STEP / 5, STEP),
    named("Active power limitation (kW)|Active power (kW)", ZERO + 5.5, PV / 1000),
    named("Foo power (W)|Power (W)", ZERO + 5500, PV),
    named("Ppv(W)|PacR(W)|PacS(W)|PacT(W)|Pac(W)|EpvTotal(kWh)", 1.04 * PV, THIRD, THIRD, THIRD, PV, 1.04 * TOTAL),
    named("PacR(W)|PacS(W)|PacT(W)", THIRD, THIRD, THIRD),
    named("EpvTotal(kWh)|EacToday(kWh)|EacTotal(kWh)", 1.04 * TOTAL, TODAY, TOTAL),
    named("Pac1|Pac2|Pac3|PdcTot|PacTot", THIRD, THIRD, THIRD, 1.04 * PV, PV),
    named("Pac1|Pac2|Pac3|PacTot", PV, ZERO, ZERO, PV),
    named("Puissance phase 1 (W)|Puissance phase 2 (W)|Puissance phase 3 (W)", THIRD, THIRD, THIRD),
    named("L1 (W)|L2 (W)|L3 (W)|Total (W)", THIRD, THIRD, THIRD, PV),
    named("GridMs.W.phsA|GridMs.W.phsB|GridMs.W.phsC|GridMs.TotW|Metering.TotWhOut", *[THIRD] * 3, PV, 1e3 * TOTAL),
    named("Metering.GridMs.TotWhOut|Metering.TotWhOut", np.cumsum(EXPORT) / 4, 1e3 * TOTAL),
    named("PV Power (W)|Output Power (W)", 1.04 * PV, PV),
    named("ENERGY.Total|ENERGY.Yesterday|ENERGY.Power|ENERGY.Voltage", TOTAL, ZERO + 30, PV, ZERO + 230),
    named("Site.P_Grid|Site.P_Load|Site.P_PV|Site.E_Day", LOAD - PV, -LOAD, PV, 1e3 * TODAY),
    named("Site.P_Grid|Site.P_PV", LOAD - PV, PV),
    named("Site yield (kWh)|Last hour's export (kWh)", STEP, EXPORT / 4000),
    named("inverters.A.AC.0.Power.v|total.Power.v", PV, PV),
    named("production.inverters.wNow|production.production.wNow", PV, 0.99 * PV),
    named("production.wNow|production.whLifetime|consumption.wNow", PV, 1e3 * TOTAL, LOAD),
    named("Nyereség (W)|Kimenet (W)", PV, PV),
    named("acpower|feedinpower|yieldtoday", PV, PV - LOAD, TODAY),
    named("Leistung Wechselrichter (W)|Gesamt Anlage (W)", PV, PV),
]


@pytest.mark.parametrize("columns", ONE_ARRAY, ids="|".join)
def test_one_array_among_other_columns(tmp_path, load, columns):  # noqa: F811
    path = write(tmp_path, columns)
    assert list(load(guess(path)[0], path)[0].values()) == approx([KWH], rel=0.002)


@pytest.mark.parametrize(
    "columns",
    [
        named("Inverter 1 (W)|Inverter 2 (W)|Total (W)", PV, WEST, PV + WEST),
        named("WR1 Leistung|WR2 Leistung|Anlage Leistung", PV, WEST, 0.98 * (PV + WEST)),
        named("East (kW)|West (kW)|Osszeg (kW)", PV, WEST, PV + WEST, per=1000),
        named(
            "Energy (1) [kWh]|Energy (2) [kWh]|Energy per kWp (1)|Total system [kWh]",
            PV,
            WEST,
            PV / 5,
            PV + WEST,
            per=4e3,
        ),
        named("Hausdach (W)|Garage (W)", PV, WEST),
        named("INV1|INV2", PV, WEST),
        named("Solar power|Garage power", PV, WEST),
    ],
    ids="|".join,
)
def test_two_arrays_and_no_total(tmp_path, load, columns):  # noqa: F811
    path = write(tmp_path, columns)
    assert list(load(guess(path)[0], path)[0].values()) == approx([KWH, WEST.sum() / 4000])


@pytest.mark.parametrize("name", ["Inverter {} Power", "Pac{}", "Roof {} (W)"])
def test_an_inverter_as_large_as_two_others_is_no_total(tmp_path, name):
    columns = {name.format(n): size * PV for n, size in enumerate((1, 1, 2), 1)}
    assert len(devices_in(guess(write(tmp_path, columns))[0])) == 3


def in_rows(columns, **more):
    return pd.concat(
        pd.DataFrame({"Name": name, "Power (W)": values} | more, SHOWN) for name, values in columns.items()
    )


@pytest.mark.parametrize(
    ("rows", "arrays"),
    [
        (named("L1|L2|L3|Total", THIRD, THIRD, THIRD, PV), ["Total"]),
        (named("A|B|Total", PV, WEST, PV + WEST), ["A", "B"]),
        (named("Roof|Grid export|Load", PV, EXPORT, LOAD), ["Roof"]),
        (named("House|Barn", PV, WEST), ["House", "Barn"]),
    ],
)
def test_rows_of_phases_totals_and_meters_are_no_arrays(tmp_path, rows, arrays):
    assert list(devices_in(guess(write(tmp_path, in_rows(rows), times=None))[0])) == arrays


@pytest.mark.parametrize(("key", "value", "power"), [("phase", "value", "Power "), ("Messgröße", "Wert", "")])
def test_phases_and_their_total_in_long_form_count_once(tmp_path, load, key, value, power):  # noqa: F811
    parts = named("L1|L2|L3|Total", THIRD, THIRD, THIRD, PV).items()
    rows = pd.concat(pd.DataFrame({key: power + name, value: values, "unit": "W"}, SHOWN) for name, values in parts)
    path = write(tmp_path, rows.sort_index(kind="stable"), times=None)
    assert load(guess(path)[0], path)[0] == approx({"plant": KWH})


@pytest.mark.parametrize("nothing", [ZERO, ZERO * np.nan])
def test_a_dead_inverter_is_an_array_and_its_limit_is_no_power(tmp_path, load, nothing):  # noqa: F811
    path = write(tmp_path, in_rows({"A": PV, "B": nothing}, **{"Power limit (W)": 5500}), times=None)
    text, warnings = guess(path)
    assert load(text, path)[0] == approx({"A": KWH, "B": 0})
    assert "B produces nothing" in warnings


def test_a_dead_inverters_column_is_read_like_its_neighbours(tmp_path):
    arrays = devices_in(guess(write(tmp_path, named("Inv 1 Yield|Inv 2 Yield|Spare (W)", TOTAL, ZERO + 70, ZERO)))[0])
    assert [(a["columns"]["energy_ac"]["unit"], a["rating_w"]) for a in arrays.values()] == [
        ("kWh", arrays["inv-1"]["rating_w"])
    ] * 2


def test_each_counter_shows_the_unit_of_its_own_power(tmp_path, load):  # noqa: F811
    columns = named("roof_power|roof_energy|balcony_power|balcony_energy", PV / 1000, TODAY, PV / 70, TODAY / 70)
    # As in Home Assistant's history, each sensor has rows and times of its own.
    rows = pd.concat(
        pd.DataFrame({"entity_id": f"sensor.{name}", "state": values}, SHOWN + pd.Timedelta(seconds=late_s))
        for late_s, (name, values) in enumerate(columns.items())
    )
    path = write(tmp_path, rows, times=None)
    assert load(guess(path)[0], path)[0] == approx({"roof": KWH, "balcony": KWH / 70}, rel=0.005)


@pytest.mark.parametrize(
    ("columns", "rating_w"),
    [({"Yield": PV}, 5000), ({"Production": 1e3 * STEP}, 5000), ({"Power": PV / 70}, 80), ({"Power": PV}, 5e6)],
)
def test_the_rating_settles_what_the_header_leaves_open(tmp_path, load, columns, rating_w):  # noqa: F811
    path = write(tmp_path, columns)
    size = {5000: 1, 80: 1 / 70, 5e6: 1000}[rating_w]
    assert load(guess(path, ratings_w={"": rating_w})[0], path)[0] == approx({"plant": size * KWH})


def test_a_unit_in_doubt_is_named(tmp_path):
    assert "'Power' is read in kW, but may be in W" in guess(write(tmp_path, {"Power": PV / 70}))[1]
    assert guess(write(tmp_path, {"Power": PV}))[1] == ""


def test_a_header_that_a_counter_contradicts_needs_the_rating(tmp_path, load):  # noqa: F811
    path = write(tmp_path, {"Power (kW)": PV, "Total yield (kWh)": TOTAL})
    with pytest.raises(PvwatchError, match=r"factor of 1000.*give --rating-w"):
        guess(path)
    text, warnings = guess(path, ratings_w={"": 5000})
    assert load(text, path)[0] == approx({"plant": KWH})
    assert "is read in W, although the header says kW" in warnings


def test_energy_beyond_the_rating_is_refused_until_its_unit_is_given(tmp_path, load):  # noqa: F811
    path, ratings_w = write(tmp_path, {"Yield (kWh)": PV / 1000}), {"": 5000}
    with pytest.raises(PvwatchError, match=r"times the rating.*--production"):
        guess(path, ratings_w=ratings_w)
    assert load(guess(path, ratings_w=ratings_w, production={"Yield (kWh)": "kW"})[0], path)[0] == approx(
        {"plant": KWH}
    )


def test_columns_without_a_telling_name_are_asked_for(tmp_path, load):  # noqa: F811
    path = write(tmp_path, named("North|South|Kitchen", PV, WEST, LOAD))
    with pytest.raises(PvwatchError, match="--production"):
        guess(path)
    with pytest.raises(PvwatchError, match="no column 'Nord'"):
        guess(write(tmp_path, {"Power": PV}, "other.csv"), production={"Nord": None})
    text, _ = guess(path, production={"North": None, "south": "W"})
    assert load(text, path)[0] == approx({"north": KWH, "south": WEST.sum() / 4000})


def test_a_limit_alone_is_no_plant(tmp_path):
    with pytest.raises(PvwatchError, match="constant, day and night"):
        guess(write(tmp_path, {"Power (W)": ZERO + 5500}))


def test_daily_totals_are_energy_whatever_stands_beside_them(tmp_path):
    days, kwh = pd.date_range("2021-06-01", periods=20), RANDOM.uniform(15, 33, 20).round(2)
    text, warnings = guess(write(tmp_path, {"Peak Power (kW)": 4.4, "Generated": kwh, "Exported": kwh / 2}, times=days))
    (array,) = devices_in(text).values()
    assert array["columns"] == {"energy_ac_interval": {"name": "Generated", "unit": "kWh"}}
    assert array["rating_w"] == approx(5500, rel=0.2)
    assert "daily totals" in warnings
    text, _ = guess(write(tmp_path, {"Total yield (kWh)": 900 + kwh.cumsum(), "Day yield (kWh)": kwh}, times=days))
    assert devices_in(text)["plant"]["columns"] == {"energy_ac_interval": {"name": "Day yield (kWh)", "unit": "kWh"}}
    with pytest.raises(PvwatchError, match="31 days apart"):
        guess(write(tmp_path, {"Yield (kWh)": kwh[:12]}, times=pd.date_range("2021-01-01", periods=12, freq="MS")))
