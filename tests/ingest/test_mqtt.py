"""The service on a real Mosquitto, fed by its own `mosquitto_pub`."""

import json
import time
from datetime import datetime

import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from tests.servers import obtain
from tests.servers.launch import SASL_PASSWORD, SASL_USER
from tests.support.harness import Project, wait_for
from tests.support.plants import NOON_S, plant

BARE = """
topics = { p_ac = "solar/1/power", poa_global = "solar/sun", p_dc = "solar/1/dc" }
columns = { p_ac = { unit = "kW" } }
"""
SHED = 'topic = "tele/shed/SENSOR"\ncolumns = { p_ac = "ENERGY.Power" }'


def section(mosquitto, rest='subscribe = ["plant/#"]'):
    return f'[mqtt]\nhost = "127.0.0.1"\nport = {mosquitto.port}\n{rest}\n'


def reading(minute):
    return json.dumps({"device": "roof", "time": NOON_S + 60 * minute, "p_ac": 600, "poa_global": 750})


def subscribed(service, times=1):
    wait_for(lambda: service.log().count("subscribed to") >= times)
    return service


def test_no_reading_is_lost_to_a_restart_of_the_broker_or_of_the_service(mosquitto, tmp_path, serve):
    project = Project(tmp_path, section(mosquitto) + plant())
    service = subscribed(serve(project))
    mosquitto.publish("plant/a", "{broken")
    mosquitto.publish("plant/a", reading(0))
    mosquitto.publish("plant/b/c", f"pv,device=roof p_ac=600,poa_global=750 {NOON_S + 60}")
    service.wait_for_readings(2)

    mosquitto.stop()  # It forgets the subscription too.
    wait_for(lambda: "mqtt" in service.health()[1].get("problems", ()))
    mosquitto.start()
    subscribed(service, 2)
    assert service.health()[0] == 200
    mosquitto.publish("plant/a", reading(2))
    service.wait_for_readings(3)

    service.stop()
    mosquitto.publish("plant/a", reading(3))
    mosquitto.shut_down()
    mosquitto.start()
    mosquitto.publish("plant/a", reading(4))
    serve(project).wait_for_readings(2)
    (day,) = project.json("kpi", "roof")
    assert (day["readings"], day["energy_kwh"], day["pr"]) == pytest.approx((5, 0.05, 0.8))
    assert [(row["reason"], row["payload"]) for row in project.json("rejects")] == [("bad_json", "{broken")]


def test_a_message_is_acknowledged_only_once_it_is_stored(mosquitto, own_influx, tmp_path, serve):
    project = Project(tmp_path, section(mosquitto) + f'[influxdb]\nurl = "{own_influx.url}"\n' + plant())
    service = subscribed(serve(project))
    own_influx.stop()
    mosquitto.publish("plant/a", reading(0))
    wait_for(lambda: "mqtt intake" in service.health()[1].get("problems", ()))
    service.kill()
    own_influx.start()
    service = subscribed(serve(project))
    # More than the broker lets through unacknowledged.
    for minute in range(1, 30):
        mosquitto.publish("plant/a", reading(minute))
    service.wait_for_readings(30)
    assert service.get("/api/v1/arrays/roof/kpi")[0]["readings"] == 30


def test_bare_numbers_and_gateway_json_take_the_time_of_arrival_unless_retained(mosquitto, tmp_path, serve):
    mosquitto.publish("solar/1/dc", "999", "--retain")
    project = Project(tmp_path, section(mosquitto, "") + plant(BARE) + plant(SHED, site="b", array_id="shed"))
    service, began_s = subscribed(serve(project)), time.time()
    for topic, payload in [
        *[("solar/1/power", "0.8"), ("solar/sun", " 1000\n"), ("solar/1/dc", "unavailable"), ("solar/1/dc", "off")],
        ("tele/shed/SENSOR", '{"ENERGY": {"Power": 450}}'),
    ]:
        mosquitto.publish(topic, payload)

    assert wait_for(lambda: service.get("/api/v1/arrays/shed/kpi?by=minute"))[0]["p_ac"] == 450
    minutes = service.get("/api/v1/arrays/roof/kpi?by=minute")
    values = {name: [row[name] for row in minutes if row[name] is not None] for name in ("p_ac", "poa_global", "p_dc")}
    assert values == {"p_ac": [800], "poa_global": [1000], "p_dc": []}
    assert began_s - 60 <= datetime.fromisoformat(minutes[0]["period"]).timestamp() <= time.time()
    assert [row["detail"] for row in service.get("/api/v1/rejects")] == ["p_dc is 'off'"]


def test_a_queued_value_is_stored_only_if_it_has_its_own_time(mosquitto, tmp_path, serve):
    project = Project(tmp_path, section(mosquitto) + plant(BARE) + plant(SHED, site="b", array_id="shed"))
    # The session as an earlier release left it, with every topic.
    session = ["-h", "127.0.0.1", "-p", str(mosquitto.port), "-i", "pvwatch", "-c", "-E"]
    obtain.run(*obtain.mosquitto("mosquitto_sub"), *session, "-t", "solar/1/power", "-t", "tele/shed/SENSOR")
    mosquitto.publish("solar/1/power", "0.9")
    mosquitto.publish("tele/shed/SENSOR", '{"ENERGY": {"Power": 111}}')
    mosquitto.publish("tele/shed/SENSOR", json.dumps({"ENERGY": {"Power": 222}, "time": NOON_S}))
    service = subscribed(serve(project))
    service.wait_for_readings(1)
    mosquitto.publish("tele/shed/SENSOR", "{broken")
    mosquitto.publish("solar/1/power", "0.3")
    service.wait_for_readings(2)
    stored = {name: service.get(f"/api/v1/arrays/{name}/kpi?by=minute") for name in ("roof", "shed")}
    assert {name: [row["p_ac"] for row in rows] for name, rows in stored.items()} == {"roof": [300], "shed": [222]}
    service.stop()
    assert [row["payload"] for row in project.json("rejects")] == ["{broken"]


def test_a_client_certificate_is_presented_and_its_faults_are_named(mosquitto, tmp_path):
    def check(more, expect, **environment):
        tls = f'subscribe = ["#"]\ntls = true\ntls_ca_file = "{mosquitto.ca_file}"\n{more}'
        config = section(mosquitto, tls).replace(str(mosquitto.port), str(mosquitto.certified_port), 1)
        done = Project(tmp_path, config + plant()).run("check", expect=expect, **environment)
        return done.stdout + done.stderr

    obtain.run(
        "openssl", "pkey", "-in", mosquitto.key_file, "-aes128", "-passout", "pass:k3y", "-out", tmp_path / "key"
    )
    files = f'tls_cert_file = "{mosquitto.ca_file}"\ntls_key_file = "key"'
    assert "ok  MQTT at" in check(files, 0, PVWATCH_MQTT_KEY_PASSWORD="k3y")
    assert "PVWATCH_MQTT_KEY_PASSWORD" in check(files, 1)
    assert "cannot load gone.pem: No such file" in check('tls_cert_file = "gone.pem"', 1)
    assert "check mqtt.tls_cert_file" in check("", 1)


def test_tls_and_a_password_are_checked_and_a_broker_that_is_away_is_named(mosquitto, tmp_path):
    secure = f'subscribe = ["#"]\ntls = true\ntls_ca_file = "{mosquitto.ca_file}"\nusername = "{SASL_USER}"'
    project = Project(
        tmp_path, section(mosquitto, secure).replace(str(mosquitto.port), str(mosquitto.secure_port), 1) + plant()
    )
    assert (
        f"ok  MQTT at 127.0.0.1:{mosquitto.secure_port}"
        in project.run("check", PVWATCH_MQTT_PASSWORD=SASL_PASSWORD).stdout
    )
    assert "check mqtt.username and PVWATCH_MQTT_PASSWORD" in project.run("check", expect=1).stderr
    mosquitto.stop()
    assert "MQTT at 127.0.0.1" in project.run("run", "--listen", "127.0.0.1:0", expect=1).stderr


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (plant(BARE), "there is no [mqtt]"),
        ('[mqtt]\nhost = "a"\n' + plant(), "nothing to read"),
        ('[mqtt]\nhost = "a:1883"\n' + plant(BARE), "the port goes in `port`"),
        ('[mqtt]\nhost = "a"\ntls_cert_file = "a"\n' + plant(BARE), "no effect without tls"),
        ('[mqtt]\nhost = "a"\ntls = true\ntls_key_file = "a"\n' + plant(BARE), "needs tls_cert_file"),
        ('[mqtt]\nhost = "a"\nsubscribe = ["a/#/b"]\n' + plant(), "# the last"),
        ('[mqtt]\nhost = "a"\nsubscribe = ["solar/+/#"]\n' + plant(BARE), "covers 'solar/1/power'"),
        ('[mqtt]\nhost = "a"\n' + plant('topics = { p_ac = "a", p_dc = "a" }'), "must be used once"),
        ('[mqtt]\nhost = "a"\n' + plant('topics = { pac = "a" }'), "did you mean 'p_ac'?"),
    ],
)
def test_a_mistake_in_the_topics_is_named(text, said):
    with pytest.raises(PvwatchError) as error:
        parse_config(text)
    assert said in str(error.value)
