"""One site sends its past all at once, while the others are live."""

import time

import numpy as np

from pvwatch_services.stores.schema import WINDOWS
from tests.chaos import fleet
from tests.chaos.proxy import pass_on
from tests.chaos.scale import scaled
from tests.chaos.sender import to_topic
from tests.chaos.stored import wait_until_same
from tests.support.harness import wait_for
from tests.support.plants import epoch, plant, series, steps

# Its site's blocks share a partition with those of a live one.
PLANTS = fleet.PLANTS + plant(site="salida", array_id="latecomer")
_DAYS, _STEP_S = scaled((24, 2), (365, 20))
_FIRST_S = epoch("2020-01-01T06:00:00-07:00")
_MESSAGE_READINGS = 10_000
_SLOWED_S = 45


def backlog():
    since_dawn_s = steps(0, 12 * 3600 // _STEP_S, _STEP_S)
    times_s = (steps(_FIRST_S, _DAYS, 86_400)[:, None] + since_dawn_s).ravel()
    poa = np.tile((900 * np.sin(since_dawn_s * np.pi / (12 * 3600))).round(), _DAYS)
    parts = [slice(first, first + _MESSAGE_READINGS) for first in range(0, len(poa), _MESSAGE_READINGS)]
    return [series("latecomer", times_s[part], p_ac=(poa[part] * 0.85).round(), poa_global=poa[part]) for part in parts]


def test_live_sites_stay_fresh_while_another_sends_its_backlog(
    topics, influx, proxy, project, serve, send, store_of, run_undisturbed
):
    gate, old = proxy(), backlog()
    service = serve(project(topics, gate, PLANTS))
    store = store_of(project(influx=influx, plants=PLANTS))
    sender = send(to_topic(topics))
    service.wait_for_readings(1)
    written_rows = []

    def slow_backlog(call):
        """On any machine, the backlog then takes far longer than a live reading needs."""
        if rows := call.count_lines("record,device=latecomer "):
            time.sleep(rows * _SLOWED_S / (_DAYS * 720))
            written_rows.append(rows)
        return call.relay()

    def live_readings():
        days = store.read(WINDOWS["day"], fleet.ARRAYS).to_pandas()
        return days.groupby("array")["ac_readings"].sum().reindex(fleet.ARRAYS, fill_value=0)

    gate.handle = slow_backlog
    with sender.paused():
        topics.send(old, partition=0)
        wait_for(lambda: topics.is_drained("intake"))
        # Sent after the whole backlog, so that first come, first served would store them last.
        topics.send(sender.skip_round())
        sent = fleet.joined(fleet.rounds()[: sender.taken + 1])
    due = [sum(len(message["time"]) for message in sent if message["device"] == array) for array in fleet.ARRAYS]
    wait_for(lambda: (live_readings() >= due).all(), timeout_s=300)
    assert sum(written_rows) < _DAYS * 720 * 0.9

    gate.handle = pass_on
    sender.finish()
    wait_until_same(store, run_undisturbed(PLANTS, fleet.joined(fleet.rounds()) + old, on_influx=True))
