"""A folder of files is the same configuration as their texts in one file."""

import gc
import re
import shutil

import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.catalog import Catalog, open_catalog
from pvwatch.plant.config import load_config, parse_config
from pvwatch.plant.sites import Array
from tests.support.plants import plant, write_files

SHARED = '[thresholds]\nalert_sigmas = 5\n[[notify]]\ntype = "webhook"\nurl = "http://127.0.0.1:1"\nsites = ["b"]\n'
DATED = """name = "Süd"
start_date = 2020-01-01
thresholds = { alert_sigmas = 4, filter_min_pr = 0.7 }
maintenance = [{ start = 2021-03-01T09:00:00, end = 2021-03-02 }, { start = "2021-04-01", end = 2021-04-01T12:00:00Z }]
"""


def site(name, array=""):
    return plant(array, site=name, array_id=f"{name}-roof")


FILES = {
    "pvwatch.toml": SHARED + site("home"),
    "a.toml": site("a", DATED),
    "north/b.TOML": site("b") + site("b2"),
    "z.toml": site("z"),
}
WHOLE = parse_config("".join(FILES.values()))


def test_a_folder_equals_one_file_and_its_arrays_inherit_the_shared_thresholds(tmp_path):
    config = load_config(write_files(tmp_path, dict(reversed(FILES.items()))))
    assert config == WHOLE
    assert [one.arrays[0].thresholds.alert_sigmas for one in config.sites] == [5, 4, 5, 5, 5]


def test_a_folder_needs_no_shared_file(tmp_path):
    assert load_config(write_files(tmp_path, {"a.toml": site("a"), "empty.toml": ""})) == parse_config(site("a"))


def test_backups_locks_and_other_files_are_ignored(tmp_path):
    names = ["a.toml~", "a.toml.bak", "#a.toml#", ".a.toml.swp", "._a.toml", "a.toml.dpkg-old", ".git/a.toml", "a.csv"]
    write_files(tmp_path, FILES | dict.fromkeys(names, FILES["a.toml"]))
    (tmp_path / ".#a.toml").symlink_to("someone@host.1234")
    (tmp_path / "north/up").symlink_to("..")
    assert load_config(tmp_path) == WHOLE


def test_the_links_of_a_kubernetes_volume_are_read_once(tmp_path):
    write_files(tmp_path / "..2025_06_15", FILES)
    (tmp_path / "..data").symlink_to("..2025_06_15")
    for name in ("pvwatch.toml", "a.toml", "north", "z.toml"):
        (tmp_path / name).symlink_to(f"..data/{name}")
    assert load_config(tmp_path) == WHOLE


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_are_read(tmp_path, encoding):
    saved = {name: text.replace("\n", "\r\n").encode(encoding) for name, text in FILES.items()}
    assert load_config(write_files(tmp_path, saved)) == WHOLE


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("z.toml", site("z", "tlit = 3"), "z.toml: unknown key 'tlit' in site[0].array[0]; did you mean 'tilt'?"),
        ("z.toml", site("z", "tilt = nan"), "z.toml: site[0].array[0].tilt must be a finite number"),
        ("z.toml", site("z", 'weather = "a-roof"'), "z.toml: array 'z-roof': weather = 'a-roof' is not another device"),
        ("z.toml", "[[site]", "z.toml: not valid TOML"),
        ("z.toml", site("z").replace("[[site]]", "[site]"), "z.toml: site is a list: write [[site]]"),
        ("z.toml", site("z") + "[thresholds]", "z.toml: `thresholds` is shared by all sites: move it to"),
        ("z.toml", site("z", 'name = "Крыша"').encode("cp1251"), "z.toml: line 9 is not UTF-8"),
        ("a - Copy.toml", site("a"), "site id 'a' is used 2 times (in a - Copy.toml and a.toml)"),
        ("y.toml", plant(site="y", array_id="b-roof"), "id 'b-roof' is used 2 times (in north/b.TOML and y.toml)"),
        ("z.toml", site("z", 'topic = "z"'), "the topic 'z' (in z.toml), but there is no [mqtt]"),
        ("north/b.TOML", site("b2"), "pvwatch.toml: notify 'webhook', sites: unknown 'b'; did you mean 'b2'?"),
        ("pvwatch.toml", "[kafak]", "pvwatch.toml: unknown key 'kafak'"),
    ],
    ids=range(12),
)
def test_a_mistake_is_refused_with_the_name_of_its_file(tmp_path, name, text, message):
    write_files(tmp_path, FILES | {name: text})
    for read in (load_config, open_catalog):
        with pytest.raises(PvwatchError, match=re.escape(message)):
            read(tmp_path)


def test_a_broken_link_to_a_site_is_refused(tmp_path):
    (write_files(tmp_path, FILES) / "y.toml").symlink_to("gone.toml")
    with pytest.raises(PvwatchError, match=r"y\.toml is a link to gone\.toml, which does not exist"):
        load_config(tmp_path)


def test_naming_only_the_shared_file_suggests_the_folder(tmp_path):
    write_files(tmp_path, FILES | {"pvwatch.toml": SHARED})
    with pytest.raises(PvwatchError, match=re.escape(f"read the whole folder with --config {tmp_path}")):
        load_config(tmp_path / "pvwatch.toml")


def test_a_folders_catalog_equals_the_files_and_outlives_the_folder(tmp_path):
    catalog = open_catalog(write_files(tmp_path / "plants", FILES))
    shutil.rmtree(tmp_path / "plants")
    assert catalog == Catalog.of(WHOLE)
    assert catalog.whole() == WHOLE
    assert catalog.config_of({"z", "a"}).sites == (WHOLE.sites[1], WHOLE.sites[4])


@pytest.mark.parametrize("name", ["", "pvwatch.toml"])
def test_a_catalog_holds_no_array_until_it_is_asked_for_one(tmp_path, name):
    def held():
        return [one.id for one in gc.get_objects() if type(one) is Array and one.id.startswith("lazy")]

    catalog = open_catalog(write_files(tmp_path, {"pvwatch.toml": site("lazy") + site("lazy-too")}) / name)
    assert held() == []
    share = catalog.config_of(["lazy"])
    assert held() == [share.sites[0].arrays[0].id] == ["lazy-roof"]
