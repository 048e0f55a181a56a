"""InfluxDB's own clients, and Telegraf's requests, against the real service."""

import base64
import gzip
import subprocess
import time
import tomllib
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from tests.servers import obtain
from tests.support.harness import Project, http
from tests.support.plants import NOON_S, plant

TOKEN = "s3:cret"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def line(minute, per_s=10**9):
    return f"pv,device=roof p_ac={minute}i {(NOON_S + 60 * minute) * per_s}\n".encode()


def stored(service):
    """Power by the minutes since noon."""
    rows = http(f"{service.url}/api/v1/arrays/roof/kpi?by=minute", headers=BEARER)[1]
    return {(datetime.fromisoformat(row["period"]).timestamp() - NOON_S) // 60: row["p_ac"] for row in rows}


def test_influxdbs_own_clients_write_in_every_precision(tmp_path, serve):
    service = serve(Project(tmp_path, plant()), PVWATCH_TOKEN=TOKEN)
    with InfluxDBClient(service.url, TOKEN, org="any", enable_gzip=True) as client:
        assert (client.ping(), client.ready().status) == (True, "ready")
        writer = client.write_api(SYNCHRONOUS)
        for minute, precision in enumerate(["s", "ms", "us", "ns"], 1):
            point = Point("pv").tag("device", "roof").field("note", 'two\n"lines"').field("p_ac", minute)
            writer.write("any", record=point.time((NOON_S + 60 * minute) * 1000 ** (minute - 1), precision))
        with pytest.raises(ApiException, match="device 'shed' is not in the configuration") as refusal:
            writer.write("any", record="pv,device=shed p_ac=1")
        assert refusal.value.status == 400

    def influx(*arguments):
        address = ["-host", "127.0.0.1", "-port", service.url.rpartition(":")[2], "-username", "u", "-password", TOKEN]
        done = subprocess.run([obtain.influx_tool(), *address, *arguments], capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, done.stdout + done.stderr

    dump = b"# DDL\nCREATE DATABASE solar\n# DML\n# CONTEXT-DATABASE: solar\n" + line(5, 10**6) + line(6, 10**6)
    (tmp_path / "dump").write_bytes(dump)
    influx("-import", "-path", tmp_path / "dump", "-precision", "u")
    for precision, minute, time_in_unit in (("m", 7, NOON_S // 60 + 7), ("h", 60, NOON_S // 3600 + 1)):
        influx(
            "-database", "a", "-precision", precision, "-execute", f"INSERT pv,device=roof p_ac={minute} {time_in_unit}"
        )
    assert stored(service) == {minute: minute for minute in (1, 2, 3, 4, 5, 6, 7, 60)}


def test_each_authorisation_and_each_reply(tmp_path, serve):
    service = serve(Project(tmp_path, "[limits]\nmessage_readings = 3\n" + plant()), PVWATCH_TOKEN=TOKEN)

    def post(path, body, headers=BEARER):
        return http(service.url + path, body, headers)[:2]

    def ways(token):
        basic = base64.b64encode(f"telegraf:{token}".encode()).decode()
        headers = f"Basic {basic}", f"Token {token}", f"Token telegraf:{token}", f"Bearer {token}"
        return [*(("", {"Authorization": one}) for one in headers), (f"&u=telegraf&p={token}", {})]

    for path, error_field in (("/write?db=a", "error"), ("/api/v2/write?bucket=a", "message")):
        for minute, (query, headers) in enumerate(ways(TOKEN)):
            assert post(path + query, gzip.compress(line(minute)), headers | {"Content-Encoding": "gzip"}) == (204, "")
        for query, headers in [*ways("wrong"), ("", {}), ("", {"Authorization": "Basic é"})]:
            status, answer = post(path + query, line(99), headers)
            assert (status, "authorization failed" in answer[error_field]) == (401, True)
        assert post(path, line(99), BEARER | {"Origin": "http://elsewhere.invalid"})[0] == 403
        assert post(path, b"") == post(path, b"cpu,host=pi idle=3\n" + line(5)) == (204, "")
        status, answer = post(path, b"cut off\n" + line(6))
        assert (status, answer[error_field].startswith("partial write: bad_line: line 1")) == (400, True)
        assert post(path, line(99) * 4)[0] == 413
        assert "one of ns," in post(f"{path}&precision=d", line(99))[1][error_field]
        # A logger whose clock was never set, and one whose precision is not what it says.
        assert "bad_time" in post(f"{path}&precision=ms", line(99, 1))[1][error_field]
        assert "future_time" in post(f"{path}&precision=s", line(99, 1000))[1][error_field]
    assert stored(service) == {minute: minute for minute in range(7)}
    assert all(
        http(f"{service.url}/api/v1/arrays?{query}", None, headers)[0] == 401 for query, headers in ways(TOKEN)[::4]
    )

    began_s = time.time()
    assert post("/write", b"pv,device=roof p_ac=55")[0] == 204
    assert began_s - 60 <= NOON_S + 60 * next(at for at, watts in stored(service).items() if watts == 55) <= time.time()

    assert post("/query", b"q=CREATE+DATABASE+%22a%3Bb%22") == (200, {"results": [{"statement_id": 0}]})
    assert post("/query?db=a&q=show+databases", None)[1]["results"][0]["series"][0]["values"] == [["a"]]
    assert (post("/query?q=SELECT+*+FROM+pv", None)[0], post("/query?q=SHOW+DATABASES", None, {})[0]) == (400, 401)
    assert (post("/ping", None)[0], post("/health", None)[1]["status"]) == (204, "pass")
    assert post("/ping", None, {})[0] == post("/health", None, {})[0] == 401


def test_a_writer_beyond_the_rate_gets_a_status_that_telegraf_retries(tmp_path, serve):
    service = serve(Project(tmp_path, "[limits]\nrequests_per_s = 0.001\n" + plant()))
    answers = [http(service.url + path, line(0)) for path in ("/write", "/write", "/api/v2/write")]
    assert [(status, "Retry-After" in headers) for status, _, headers in answers] == [
        (204, False),
        (503, True),
        (429, True),
    ]


def test_the_sunspec_example_reads_the_models_registers_and_scales_them():
    """Its Starlark is also Python. The offsets are those of SunSpec's model 103, whose points begin at 40071."""
    config = tomllib.loads((Path(__file__).parents[2] / "deploy/telegraf/sunspec.conf").read_text())
    script = {"fail": pytest.fail}
    exec(config["processors"]["starlark"][0]["source"], script)

    def converted(by_offset):
        fields = config["inputs"]["modbus"][0]["request"][0]["fields"]
        raw = {field["name"]: by_offset[field["address"] - 40071] for field in fields}
        return script["apply"](SimpleNamespace(fields=raw)).fields

    registers = {-2: 103, 12: 31234, 13: -1, 22: 1234567, 24: 1, 27: 7501, 28: -1, 29: 3200, 30: 0, 36: 4}
    assert converted(registers) == {"p_ac": 3123.4, "energy_ac": 12345670, "v_dc": 750.1, "p_dc": 3200, "status": 4}
    assert converted(registers | {12: 0, 22: 0, 27: 65535, 30: -32768, 36: 65535}) == {"p_ac": 0}
    with pytest.raises(pytest.fail.Exception, match="check the addresses"):
        converted(registers | {-2: 113})
