"""Real processes on real Kafka and InfluxDB, compared with the embedded store."""

import json

import pytest

from pvwatch_services.stores.schema import WINDOWS
from tests.servers.launch import SASL_PASSWORD, SASL_USER
from tests.support import harness
from tests.support.harness import Project, as_bytes, assert_same_rows, wait_for
from tests.support.plants import (
    BAD_MESSAGES,
    NOON_S,
    bad_among_good,
    cloudy_stream,
    plant,
    series,
    singles,
    steps,
    sunny_days,
)

SERF_WEST = """
gamma_pdc = -0.004
clock = "Etc/GMT+7"
[site.array.columns]
p_ac = "ac_power__773"
p_dc = "dc_power__772"
poa_global = "poa_irradiance__771"
temp_module = "module_temp_1__781"
"""
NIST_GROUND = """
stamp = "end"
[site.array.columns]
p_ac = { name = "InvPAC_kW_Avg", unit = "kW" }
p_dc = { name = "InvPDC_kW_Avg", unit = "kW" }
energy_ac = { name = "InvEtot_kWh_Max", unit = "kWh" }
poa_global = "RefCell1_Wm2_Avg"
temp_air = "AmbTemp_C_Avg"
"""
QUICK = "[service]\nsettle_interval_s = 0.2\nanalyse_interval_s = 0.5\n"


def assert_same_results(distributed, embedded, arrays=("roof",)):
    """The reported rows, and the stored ones once the service has aggregated them."""
    for table in WINDOWS.values():
        wait_for(lambda table=table: distributed.store.read(table).equals(embedded.store.read(table)))
    for array in arrays:
        for by in harness.WINDOWS:
            assert_same_rows(distributed.kpi(by, array), embedded.kpi(by, array))


def test_measured_minutes_through_kafka_equal_replay_into_sqlite(
    measured, topics, influx_section, tmp_path, serve, pipeline
):
    plants = plant(SERF_WEST, rating_w=6000) + plant(NIST_GROUND, None, "America/New_York", "nist", "ground", 271_000)
    files = [measured / "days/serf_west_1min.csv", measured / "days/onemin-Ground-2017-01-01.csv"]
    Project(tmp_path / "embedded", plants).run("replay", *files)
    project = Project(tmp_path / "distributed", topics.section + influx_section + QUICK + plants)
    assert "will create" in project.run("check").stdout
    project.run("publish", *files)
    service = serve(project)
    service.wait_for_readings(3099 + 1440)

    embedded = pipeline(plants, "embedded/pvwatch-data")
    assert_same_results(pipeline(influx_section + plants), embedded, ("roof", "ground"))
    assert_same_rows(project.json("kpi", "ground", "--by", "minute"), embedded.kpi("minute", "ground"))
    assert any(day["pr_filtered"] for day in embedded.kpi("day", "ground"))
    service.stop()
    assert "ERROR" not in service.log()


def test_five_second_power_with_weather_ten_minutes_late_on_another_partition(
    topics, influx_section, tmp_path, serve, pipeline
):
    plants = plant("gamma_pdc = -0.004", sensor="")
    power, weather = cloudy_stream(seed=7, start_s=NOON_S, count=720)
    embedded = Project(tmp_path / "embedded", plants)
    lines = [
        f"{r['device']},{r['time']},{r.get('p_dc') or ''},{r.get('poa_global', '')},{r.get('temp_module', '')}"
        for r in singles(power) + singles(weather)
    ]
    (embedded.folder / "all.csv").write_text("\n".join(["device,time,p_dc,poa_global,temp_module", *lines]))
    embedded.run("replay", "all.csv")

    service = serve(Project(tmp_path / "distributed", topics.section + influx_section + QUICK + plants))
    sent = 0
    # The stretches end in mid-minute, and each is stored before the next is sent.
    for start_s in range(NOON_S - 5, NOON_S + 4200, 295):
        now = [r for r in singles(power) if start_s <= r["time"] < start_s + 295]
        late = [r for r in singles(weather) if start_s <= r["time"] + 600 < start_s + 295]
        topics.send(now, partition=0)
        topics.send(late, partition=3)
        sent += len(late) + sum(r["p_dc"] is not None for r in now)
        service.wait_for_readings(sent)

    expected = pipeline(plants, "embedded/pvwatch-data")
    assert expected.kpi("day")[0]["pr_filtered"]
    assert_same_results(pipeline(influx_section + plants), expected)


def test_bad_messages_are_rejected_and_stop_nothing(topics, influx_section, tmp_path, serve):
    project = Project(tmp_path, topics.section + influx_section + QUICK + plant())
    service = serve(project)
    topics.send([b"no block"], suffix=".blocks")
    topics.send(bad_among_good(), partition=1)
    service.wait_for_readings(13)
    assert service.get("/api/v1/arrays/roof/kpi")[0]["readings"] == 9
    wait_for(lambda: len(service.get("/api/v1/rejects")) == len(BAD_MESSAGES) + 1)
    assert sorted(row["reason"] for row in project.json("rejects")) == sorted([*BAD_MESSAGES, "bad_block"])
    assert {service.metric("pvwatch_rejects_total", reason=reason) for reason in BAD_MESSAGES} == {1}
    kept = {
        row["reason"]: row["payload"].encode() for row in map(json.loads, topics.read(".rejects", len(BAD_MESSAGES)))
    }
    assert kept == {reason: as_bytes(message) for reason, message in BAD_MESSAGES.items()}
    wait_for(lambda: [service.metric("pvwatch_lag_messages", stage=s) for s in ("intake", "processor")] == [0, 0])
    assert service.health()[0] == 200


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_nothing_is_acknowledged_before_it_is_stored(topics, own_influx, tmp_path, serve, ending):
    project = Project(tmp_path, f'{topics.section}[influxdb]\nurl = "{own_influx.url}"\n{QUICK}{plant()}')
    service = serve(project)
    topics.send([series("roof", [NOON_S], p_ac=100)])
    wait_for(lambda: topics.blocks() == (1, 1))
    own_influx.stop()
    for count, second in enumerate((5, 10, 15), start=2):
        topics.send([series("roof", [NOON_S + second], p_ac=500)])
        wait_for(lambda count=count: topics.blocks()[0] == count)
    wait_for(lambda: "processor" in service.health()[1].get("problems", ()))
    wait_for(lambda: service.metric("pvwatch_lag_messages", stage="processor") == 3)
    getattr(service, ending)()
    assert topics.blocks() == (4, 1)

    own_influx.start()
    service = serve(project)
    wait_for(lambda: service.get("/api/v1/arrays/roof/kpi")[0]["readings"] == 4)
    assert service.get("/api/v1/arrays/roof/kpi?by=minute")[0]["p_ac"] == 400
    wait_for(lambda: service.health()[0] == 200)


def test_a_block_of_a_newer_format_stops_the_processor_and_waits(topics, influx_section, tmp_path, serve):
    service = serve(Project(tmp_path, topics.section + influx_section + plant()))
    topics.send([b"PVWB\x05 from the future", b"behind it"], partition=0, suffix=".blocks")
    assert service.exit_code() == 1
    assert "error: a block has format 5" in service.log()
    assert topics.blocks() == (2, 0)


def test_roles_run_apart_over_tls_and_sasl(kafka, topics, influx_section, tmp_path, serve):
    secure = topics.section.replace(kafka.bootstrap, kafka.secure_bootstrap)
    secure += f'tls = true\ntls_ca_file = "{kafka.ca_file}"\nsasl_mechanism = "PLAIN"\nsasl_username = "{SASL_USER}"\n'
    project = Project(tmp_path, secure + influx_section + QUICK + plant())
    assert "PVWATCH_KAFKA_PASSWORD" in project.run("check", expect=1).stderr
    assert "SASL" in project.run("check", expect=1, PVWATCH_KAFKA_PASSWORD="wrong").stderr

    intake, processor, analyst = (
        serve(project, *roles, PVWATCH_KAFKA_PASSWORD=SASL_PASSWORD)
        for roles in (["--role", "intake"], ["--role", "processor"], ["--role", "analyst", "--role", "web"])
    )
    topics.send([sunny_days("2021-05-01", [0.85] * 20)])
    assert intake.post(sunny_days("2021-05-21", [0.3]))[0] == 200
    assert processor.post(series("roof", steps(NOON_S, 1, 1), p_ac=1))[0] == 404
    wait_for(lambda: [alert["lost_kwh"] is not None for alert in analyst.get("/api/v1/alerts")] == [True])
    assert [service.metric("pvwatch_readings_total") for service in (intake, processor, analyst)] == [0, 21 * 13, 0]
    for service in (intake, processor, analyst):
        service.stop()


def test_telegrafs_forms_arrive_in_batches_of_every_compression(topics, tmp_path, serve):
    service = serve(Project(tmp_path, QUICK + topics.section + '[readings]\ndevice_tag = "inverter"\n' + plant()))
    for number, compression in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        times_s = steps(NOON_S + 3600 * number, 60, 60).tolist()
        lines = [f"pv,inverter=roof p_ac=800i,poa_global=1000 {time_s}000000000\n".encode() for time_s in times_s[:30]]
        metric = {"name": "pv", "tags": {"inverter": "roof"}, "fields": {"p_ac": 800, "poa_global": 1000}}
        topics.send(lines + [metric | {"timestamp": time_s} for time_s in times_s[30:]], compression=compression)
    service.wait_for_readings(240)
    (day,) = service.get("/api/v1/arrays/roof/kpi")
    assert (day["energy_kwh"], day["pr"], day["readings"]) == pytest.approx((3.2, 0.8, 240))
    assert service.get("/api/v1/rejects") == []
