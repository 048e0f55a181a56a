import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import load_config, parse_config
from tests.support.plants import plant


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (plant("gama_pdc = -0.004"), "unknown key 'gama_pdc' in site[0].array[0]; did you mean 'gamma_pdc'?"),
        (plant().replace("rating_w", "rating"), "did you mean 'rating_w'?"),
        ('[kafak]\nbootstrap = "a:1"\n' + plant(), "'kafak' in the top level; did you mean 'kafka'?"),
        ('[kafka]\nboostrap = "a:1"\n' + plant(), "did you mean 'bootstrap'?"),
        ("[thresholds]\nfilter_minpr = 0.5\n" + plant(), "did you mean 'filter_min_pr'?"),
        (plant('columns = { p_dc = { nam = "P" } }'), "did you mean 'name'?"),
        (plant('columns = { poa = "G" }'), "unknown 'poa'"),
        (plant(sensor='columns = { p_dc = "P" }'), "sensor 'met', columns: unknown 'p_dc'"),
        (plant('columns = { p_dc = { name = "P", unit = "kWh" } }'), "p_dc cannot be in 'kWh'; it takes W, kW, MW"),
        (plant(zone="America/Denvr"), "did you mean 'America/Denver'?"),
        (plant('clock = "Mountain"'), "array 'roof', clock: unknown 'Mountain'"),
        (plant('stamp = "ends"'), "did you mean 'end'?"),
        (plant("gamma_pdc = -0.42"), "-0.42 %/K is -0.0042"),
        (plant("gamma_pdc = 0.0042"), "must be negative"),
        (plant(rating_w=0), "site[0].array[0].rating_w: Expected `float` > 0"),
        (plant(rating_w="inf"), "rating_w must be a finite number"),
        (plant(rating_w='"1 kW"'), "rating_w: Expected `float`, got `str`"),
        (plant().replace("rating_w = 1000", ""), "missing required field `rating_w`"),
        (plant('weather = "mast"'), "weather = 'mast' is not another device of site 'golden'"),
        (plant() + plant(site="other"), "device id 'roof' is used 2 times"),
        (plant(array_id="a\\nb"), "printable"),
        (plant("thresholds = { filter_min_pr = 1.2 }"), "filter_min_pr must be below filter_max_pr"),
        (plant("ranges = { p_ac = [5, 1] }"), "p_ac must be [lowest, highest]"),
        (plant().replace("[[site]]", "[site]"), "write [[site]], with double brackets"),
        ('[influxdb]\nurl = "http://a"\ntoken = "s"\n' + plant(), "secrets come from the environment"),
        ('[kafka]\nbootstrap = "http://a"\n' + plant(), "must be HOST:PORT"),
        ('[kafka]\nbootstrap = "a:1"\nsasl_username = "u"\n' + plant(), "go together"),
        (plant("planes = [{ tilt = 30, azimuth = 90, rating_w = 600 }]"), "add up to 600 W, but its rating_w is 1000"),
        (plant("tracker = {}\ntilt = 20"), "give only one of `tracker`, `planes`, and `tilt` with `azimuth`"),
        (plant("tracker = { max_angel = 50 }"), "did you mean 'max_angle'?"),
        (plant('hybrid = true\ncolumns = { p_ac = "P" }'), "map p_dc in `columns`, or remove `hybrid`"),
        (plant("ac_rating_w = 0.8"), "seems to be in kW"),
        (plant('inputs = [{ id = "a", power = "P" }, { id = "b", voltage = "U" }]'), "input 'b' needs the column"),
        (plant('inputs = [{ id = "a", power = "P" }, { id = "a", power = "Q" }]'), "'a' must be used once"),
        (plant('inputs = [{ id = "a", power = "P" }, { id = "b", power = "P" }]'), "names the column 'P' twice"),
        (plant('inputs = [{ id = "a", current = { name = "I", unit = "W" } }]'), "current cannot be in 'W'"),
        (plant('status_codes = { fault = "broken" }'), "status_codes takes whole numbers"),
        (plant(sensor="tilt = 30"), "give both `tilt` and `azimuth`"),
        ("", "no array is configured"),
        ("[[site]\n", "line 1"),
    ],
)
def test_a_mistake_is_named(text, said):
    with pytest.raises(PvwatchError) as error:
        parse_config(text)
    assert said in str(error.value)


def test_an_array_overrides_only_the_thresholds_it_names():
    text = "[thresholds]\nfilter_min_pr = 0.5\nfilter_max_pr = 1.1\n" + plant("thresholds = { filter_max_pr = 0.9 }")
    own, other = (site.arrays[0].thresholds for site in parse_config(text + plant(site="b", array_id="b")).sites)
    assert (own.filter_min_pr, own.filter_max_pr, own.filter_min_poa_w_m2) == (0.5, 0.9, 600)
    assert (other.filter_min_pr, other.filter_max_pr) == (0.5, 1.1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = plant('columns = { temp_air = { name = "T (°F)", unit = "°F" } }')
    (tmp_path / "pvwatch.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "pvwatch.toml") == parse_config(text)


def test_spaces_pasted_from_a_web_page_are_spaces():
    assert parse_config(plant().replace(" = ", "\xa0=\xa0")) == parse_config(plant())


def test_another_code_page_is_not_guessed(tmp_path):
    (tmp_path / "pvwatch.toml").write_bytes(plant(array_id="Крыша").encode("cp1251"))
    with pytest.raises(PvwatchError, match="line 7 is not UTF-8"):
        load_config(tmp_path / "pvwatch.toml")
