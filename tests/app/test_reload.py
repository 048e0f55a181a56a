"""A real service whose configuration changes while readings keep coming."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from itertools import count
from types import SimpleNamespace

import pytest

from pvwatch.plant.catalog import Catalog
from pvwatch.plant.config import parse_config
from pvwatch_services.app import config_file
from tests.support.harness import Project, as_bytes, wait_for
from tests.support.plants import NOON_S, plant, series, steps, write_files

QUICK = "[service]\nsettle_interval_s = 0.2\nanalyse_interval_s = 0.5\n"
BARN = plant(site="farm", array_id="barn", rating_w=2000)  # Put before the roof, it takes the roof's device number.
IS_OK = "pvwatch_config_last_reload_successful"


def reading(device, second, power_w=800):
    return series(device, [NOON_S + second], p_ac=power_w, poa_global=1000)


def reloads(service):
    return service.log().count("INFO reloaded")


@contextmanager
def reloading(service):
    before = reloads(service)
    yield
    wait_for(lambda: reloads(service) > before)


def save_as_an_editor(project, config):
    (project.folder / "swap").write_text(config)
    (project.folder / "swap").replace(project.folder / "pvwatch.toml")


@contextmanager
def repeating(send):
    """Keep calling `send` with the next number. Yields the list of the numbers sent, and raises any failure."""
    sent, is_over = [], threading.Event()

    def keep_sending():
        for number in count():
            send(number)
            sent.append(number)
            if is_over.wait(0.03):
                return

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(keep_sending)
        try:
            yield sent
        finally:
            is_over.set()
        sending.result()


@contextmanager
def posting(service):
    """Post the roof's readings on one connection, as a logger that would not send anything again."""
    with closing(HTTPConnection(service.url.removeprefix("http://"), timeout=60)) as connection:

        def post(second):
            connection.request("POST", "/api/v1/readings", as_bytes(reading("roof", second)))
            answer = connection.getresponse()
            assert (answer.status, json.load(answer).get("accepted"), answer.will_close) == (200, 1, False)

        with repeating(post) as sent:
            yield sent


def stored(service, array):
    return [(row["readings"], row["pr"]) for row in service.get(f"/api/v1/arrays/{array}/kpi")]


def test_sites_are_added_changed_and_removed_while_every_post_is_stored(tmp_path, serve):
    project = Project(tmp_path, QUICK + plant())
    service = serve(project)
    with posting(service) as sent:
        route = '[[notify]]\nname = "team"\ntype = "webhook"\nurl = "' + service.url + '/hook"\n'
        save_as_an_editor(project, QUICK + route + BARN + plant())
        assert service.post(reading("barn", 0))[1]["accepted"] == 1  # It has waited for the reload.
        assert stored(service, "barn") == [(1, pytest.approx(0.4))]
        wait_for(lambda: service.metric("pvwatch_outbox_events", route="team") is not None)
        with reloading(service):
            service.hang_up()
        with reloading(service):
            (tmp_path / "pvwatch.toml").write_text(QUICK + plant(rating_w=1600))
        assert [(row["id"], row["rating_w"]) for row in service.get("/api/v1/arrays")] == [("roof", 1600)]
        assert service.post(reading("barn", 1))[1]["reasons"] == {"unknown_device": 1}
        assert service.metric("pvwatch_outbox_events", route="team") is None
    assert stored(service, "roof") == [(len(sent), pytest.approx(0.5))]
    assert service.health()[0] == 200
    service.stop()


def test_a_wrong_file_is_reported_and_the_old_configuration_stays(tmp_path, serve):
    project = Project(tmp_path, plant())
    service = serve(project)
    unset_secret = '[[notify]]\ntype = "webhook"\nurl_env = "PVWATCH_UNSET"\n'
    for wrong, cause in [(plant('"<b>" = 1'), "unknown key"), (unset_secret + BARN, "PVWATCH_UNSET"), (None, "exist")]:
        save_as_an_editor(project, wrong) if wrong else (tmp_path / "pvwatch.toml").unlink()
        wait_for(lambda cause=cause: cause in service.log())
        page = service.get("/")
        assert ("the previous one stays in force" in page, cause in page, "'<b>'" in page) == (True, True, False)
        assert (service.metric(IS_OK), service.health()[0], service.post(reading("roof", 0))[0]) == (0, 200, 200)

    with reloading(service):
        save_as_an_editor(project, '[influxdb]\nurl = "' + service.url + '"\n' + BARN + plant())
    assert service.post(reading("barn", 0))[0] == 200
    assert (service.metric(IS_OK), service.metric("pvwatch_config_needs_restart")) == (1, 1)
    assert "the change to [influxdb] takes effect only after a restart" in service.log()
    page = service.get("/")
    assert ("stays in force" in page, "only after a restart" in page) == (False, True)


def test_a_swapped_link_is_followed_and_a_half_written_file_is_not_read(tmp_path, monkeypatch):
    """The links are those of a Kubernetes ConfigMap."""
    clock = SimpleNamespace(monotonic=lambda: now_s)
    monkeypatch.setattr(config_file, "time", clock)
    for version in ("first", "second"):
        Project(tmp_path / version, plant())
    (tmp_path / "..data").symlink_to("first")
    (path := tmp_path / "pvwatch.toml").symlink_to("..data/pvwatch.toml")
    file, running, due = config_file.ConfigFile(path), Catalog.of(parse_config(plant())), []
    for now_s in (0, 10, 10.8, 11.6, 12):
        if now_s == 10:
            (tmp_path / "..new").symlink_to("second")
            (tmp_path / "..new").replace(tmp_path / "..data")
        if now_s == 10.8:
            path.write_text(plant() + BARN)
        due.append(asyncio.run(file.is_due()))
    assert due == [False, False, False, False, True]
    assert asyncio.run(file.read(running)) == (Catalog.of(parse_config(plant() + BARN)), [])


def test_a_folder_is_followed_through_added_edited_clashing_and_removed_files(tmp_path, serve):
    folder = write_files(tmp_path / "plants", {"pvwatch.toml": QUICK, "golden.toml": plant()})
    service = serve(Project(tmp_path, ""), "--config", "plants")

    def ratings_w():
        return {one["id"]: one["rating_w"] for one in service.get("/api/v1/arrays")}

    write_files(folder, {"north/farm.toml": BARN})
    assert service.post(reading("barn", 0))[1]["accepted"] == 1
    with reloading(service):
        write_files(folder, {"north/farm.toml": BARN.replace("2000", "3000"), "golden.toml~": plant()})
    assert ratings_w() == {"roof": 1000, "barn": 3000}
    write_files(folder, {"copy.toml": plant()})
    wait_for(lambda: service.metric(IS_OK) == 0)
    assert "(in copy.toml and golden.toml)" in service.log()
    assert ratings_w() == {"roof": 1000, "barn": 3000}
    for name in ("copy.toml", "north/farm.toml"):
        (folder / name).unlink()
    wait_for(lambda: service.metric(IS_OK) == 1)
    assert ratings_w() == {"roof": 1000}


def test_a_costly_folder_is_polled_seldom_and_once_for_many_posts(tmp_path, monkeypatch):
    now_s, polls, list_files = 0, [], config_file.list_files
    file = config_file.ConfigFile(write_files(tmp_path, {"golden.toml": plant()}))
    monkeypatch.setattr(config_file, "time", SimpleNamespace(monotonic=lambda: now_s))
    monkeypatch.setattr(config_file, "thread_time", count(step=0.1).__next__)
    monkeypatch.setattr(config_file, "list_files", lambda path: polls.append(now_s) or list_files(path))

    async def run():
        nonlocal now_s
        for now_s in (0, 1, 4, 6):  # noqa: B007
            assert not await file.is_due()
        write_files(tmp_path, {"farm.toml": BARN})
        now_s = 7
        assert await asyncio.gather(*(file.has_changed() for _ in range(50))) == [True] * 50
        now_s = 8
        assert await file.is_due()

    asyncio.run(run())
    assert polls == [0, 6, 7, 7, 8]


def test_mqtt_stays_connected_and_a_new_sites_early_readings_are_kept(mosquitto, tmp_path, serve):
    mqtt = f'[mqtt]\nhost = "127.0.0.1"\nport = {mosquitto.port}\nsubscribe = ["plant/#"]\n'
    project = Project(tmp_path, QUICK + mqtt + plant())
    service = serve(project)
    wait_for(lambda: "subscribed to 1 topics" in service.log())
    mosquitto.publish("plant/barn", json.dumps(reading("barn", 0)))
    wait_for(lambda: service.metric("pvwatch_rejects_total", reason="unknown_device"))
    shed = plant('topics = { p_ac = "shed/power" }', site="yard", array_id="shed")

    def publish_unqueued(second):
        mosquitto.publish("plant/roof", json.dumps(reading("roof", second)), "-q", "0")

    with repeating(publish_unqueued) as sent:
        save_as_an_editor(project, QUICK + mqtt + BARN + shed + plant())
        wait_for(lambda: "subscribed to 2 topics" in service.log())
        mosquitto.publish("shed/power", "500")
        with reloading(service):
            service.hang_up()
    service.wait_for_readings(len(sent) + 2)
    assert stored(service, "roof") == [(len(sent), pytest.approx(0.8))]
    assert stored(service, "barn") == [(1, pytest.approx(0.4))]
    assert [readings for readings, _ in stored(service, "shed")] == [1]
    service.stop()


def test_kafka_loses_nothing_when_its_processes_reload_one_after_the_other(topics, influx_section, tmp_path, serve):
    servers = topics.section + influx_section + QUICK
    front, back = (Project(tmp_path / name, servers + plant()) for name in ("front", "back"))
    intake = serve(front, "--role", "intake")
    processor = serve(back, "--role", "processor", "--role", "analyst", "--role", "web")

    def send_for_barn(first_s):
        topics.send([series("barn", steps(NOON_S + first_s, 10, 1), p_ac=800, poa_global=1000)])

    def refused(service):
        return service.metric("pvwatch_rejects_total", reason="unknown_device")

    with posting(intake) as sent:
        send_for_barn(0)
        wait_for(lambda: refused(intake) == 10)
        with reloading(intake):
            save_as_an_editor(front, servers + BARN + plant())
        send_for_barn(10)
        wait_for(lambda: refused(processor) == 20)
        with reloading(processor):
            save_as_an_editor(back, servers + BARN + plant())
        send_for_barn(20)
    wait_for(lambda: stored(processor, "barn") == [(30, pytest.approx(0.4))])
    wait_for(lambda: stored(processor, "roof") == [(len(sent), pytest.approx(0.8))])
    wait_for(lambda: processor.log().count("this process leads") == 2)
    for service in (intake, processor):
        service.stop()
        assert "ERROR" not in service.log()
