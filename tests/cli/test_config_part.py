"""A command about one array reads only a part of a large configuration, and answers as if it had read all."""

import os
import random
import re
import shutil

import pandas as pd
import pytest

import pvwatch
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import load_config
from pvwatch.plant.config_folder import ConfigFolder
from pvwatch_services.cli import config_part
from pvwatch_services.cli.config_part import LEAST_INDEXED_BYTES, load_part
from pvwatch_services.cli.options import about_arrays, about_subject
from tests.support.harness import Project
from tests.support.plants import plant, write_files
from tests.support.timelines import fleet, healthy, site_of

LARGE = f"# {'x' * LEAST_INDEXED_BYTES}\n"


def site(name, array="", array_id=None, rating_w=1000):
    return plant(array, site=name, array_id=array_id or f"{name}-roof", rating_w=rating_w)


def ids(config):
    return [one.id for one in config.sites]


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def folder(tmp_path):
    return write_files(tmp_path / "plants", {"pvwatch.toml": LARGE} | {f"{one}.toml": site(one) for one in "abc"})


@pytest.fixture
def trusting(monkeypatch):
    """As if every file were old enough for its stamp to be trusted."""
    monkeypatch.setattr(config_part, "_TICK_NS", -(10**12))


@pytest.fixture
def opened(monkeypatch):
    names, sites_in = [], ConfigFolder.sites_in
    monkeypatch.setattr(ConfigFolder, "sites_in", lambda self, name: names.append(name) or sites_in(self, name))
    return names


@pytest.mark.usefixtures("trusting")
def test_only_the_wanted_and_the_edited_files_are_read(folder, opened):
    before = sorted(folder.iterdir())
    load_part(folder, [])
    write_files(folder, {"c.toml": site("c", rating_w=20)})
    opened.clear()
    assert ids(load_part(folder, about_arrays("b-roof"))) == ["b"]
    assert ids(load_part(folder, about_subject("a"))) == ["a"]
    assert opened == [b"c.toml", b"b.toml", b"a.toml"]
    assert sorted(folder.iterdir()) == before


def test_a_file_that_has_only_just_changed_is_read_again(folder, opened, monkeypatch):
    monkeypatch.setattr(config_part, "_TICK_NS", 10**12)
    load_part(folder, [])
    load_part(folder, [])
    assert opened.count(b"c.toml") == 2


@pytest.mark.usefixtures("trusting")
def test_an_edit_that_keeps_the_size_and_the_time_is_noticed(folder):
    load_part(folder, [])
    before = (folder / "c.toml").stat()
    while (folder / "c.toml").stat().st_ctime_ns == before.st_ctime_ns:
        write_files(folder, {"c.toml": site("c", array_id="a-roof")})
        os.utime(folder / "c.toml", ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(PvwatchError, match=re.escape("(in a.toml and c.toml)")):
        load_part(folder, about_arrays("b-roof"))


@pytest.mark.usefixtures("trusting")
@pytest.mark.parametrize("is_folder", [True, False])
def test_after_any_edits_a_part_and_its_errors_are_those_of_the_whole(tmp_path, is_folder):
    rng, texts, outcomes = random.Random(1), {}, []
    path = tmp_path / "plants" if is_folder else tmp_path / "one.toml"
    route = '[[notify]]\ntype = "webhook"\nurl = "http://127.0.0.1:1"\nsites = ["a"]\n'
    for step in range(1, 81):
        name, keys = rng.choice("abcd"), rng.choice(["", "", "", "thresholds = { filter_max_pr = 0.8 }", "tlit = 1"])
        text = rng.choice([site(name, keys), site(name, array_id=rng.choice("xy")), ""])
        shared = LARGE + rng.choice(["", "", "[thresholds]\nfilter_min_pr = 0.9\n", route])
        name, text = rng.choice([(name, text), (name, text), ("pvwatch", shared)])
        edit = {f"{name}.toml": text and text + "#" * step + "\n"}  # A new size, since all is within one tick.
        texts = {"pvwatch.toml": LARGE} | texts | edit
        if is_folder:
            write_files(path, edit if step > 1 else texts)
            if not text:
                (path / f"{name}.toml").unlink()
        else:
            path.write_text("".join(texts[one] for one in sorted(texts)))
        try:
            whole = load_config(path)
        except PvwatchError as error:
            with pytest.raises(PvwatchError, match=re.escape(str(error))):
                load_part(path, [])
            outcomes.append("refused")
            continue
        for one in (*whole.sites, whole.sites[0]):
            part = load_part(path, about_arrays(one.arrays[0].id))
            assert one in part.sites
            assert all(other in whole.sites for other in part.sites)
            assert (part.thresholds, part.routes) == (whole.thresholds, whole.routes)
            outcomes.append("whole" if part == whole else "part")
        assert load_part(path, about_arrays("gone")) is None
    assert min(map(outcomes.count, ("refused", "part"))) >= 10


def test_a_file_is_read_in_part_with_its_shared_sections_wherever_they_are(tmp_path):
    text = LARGE + site("a") + site("b") + "[thresholds]\nalert_sigmas = 7\n" + site("c") + site("d")
    (path := tmp_path / "one.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert load_part(path, []) == load_config(path)
    part = load_part(path, about_subject("d"))
    assert (ids(part), part.sites[-1].arrays[0].thresholds.alert_sigmas) == (["b", "d"], 7)


def test_a_file_is_not_cut_inside_a_text(tmp_path):
    (path := tmp_path / "one.toml").write_text(LARGE + site("a", 'name = """\n[[site]]\n"""') + site("b"))
    assert [load_part(path, about_subject("b")) for _ in range(2)] == [load_config(path), None]


@pytest.mark.usefixtures("trusting")
def test_a_damaged_or_unwritable_index_changes_no_answer(folder, cache):
    expected = load_part(folder, about_subject("b"))
    (index,) = cache.glob("pvwatch/*")
    for damaged in (b"", index.read_bytes()[:-9], index.read_bytes().replace(b'["b",', b'["x",')):
        index.write_bytes(damaged)
        assert load_part(folder, about_subject("b")) == expected
    shutil.rmtree(cache)
    cache.write_text("A file is in the way.")
    assert load_part(folder, about_subject("b")) == expected
    assert ids(expected) == ["b"]


def test_a_small_configuration_has_no_index(tmp_path, cache):
    write_files(tmp_path / "small", {"a.toml": site("a")})
    assert [load_part(tmp_path / name, []) for name in ("small", "small/a.toml")] == [None, None]
    assert not cache.exists()


def test_commands_and_the_python_api_answer_for_a_folder_as_for_one_file(tmp_path, store_section):
    frames = fleet(healthy("2016-05-06", "2016-05-10"), "roof", "barn")
    frames["roof"].loc["2016-05-08"] = 0
    frames["yard-roof"] = frames["met"].join(frames["barn"])
    pd.concat(frames, names=["device", "time"]).to_csv(tmp_path / "site.csv")
    yard = site("yard").replace("latitude", 'portfolios = ["west"]\nlatitude')
    shared = f"{store_section}[thresholds]\ngap_steps = 2\n"
    files = {"pvwatch.toml": shared, "golden.toml": site_of("roof", "barn"), "yard.toml": yard}
    project = Project(tmp_path, "".join(files.values()))
    write_files(tmp_path / "plants", files | {"notes.toml": LARGE})

    def in_folder(*arguments, **options):
        return project.run(*arguments, "--config", "plants", **options)

    in_folder("replay", "site.csv")
    assert "No analysis was pending" in project.run("analyse").stderr
    (incident,), (alert,) = project.json("incidents"), project.json("alerts")
    in_folder("acknowledge", alert["id"])
    in_folder("maintenance", "yard", "--start", "2016-06-01", "--end", "2016-06-02")
    in_folder("token", "add", "owner", "--role", "viewer", "--site", "yard")
    for command in (
        "kpi roof --by day --json",
        "losses --portfolio west --json",
        f"incident {incident['id']} --json",
        "maintenance yard-roof --json",
        "kpi yard-rof",
    ):
        one, other = (run(*command.split(), expect=int("rof" in command)) for run in (project.run, in_folder))
        assert (one.stdout, one.stderr) == (other.stdout, other.stderr)
        assert len(one.stdout + one.stderr) > 20
    by_day = pvwatch.analyse(frames, config=tmp_path / "plants").kpi(by="day", array="barn")
    assert by_day["pr"].tolist() == pytest.approx([row["pr"] for row in project.json("kpi", "barn", "--by", "day")])
