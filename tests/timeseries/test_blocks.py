import json

import numpy as np
import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import DamagedBlockError, decode_block, encode_blocks
from pvwatch.timeseries.readings import Batch, Readings, Reject
from tests.support.plants import NOON_S, plant, steps

FLEET = Fleet(parse_config(plant(sensor="")))
# Written by format 1: roof at 2021-06-01T18:00:00Z with p_ac = 800. Every later version must read it.
FORMAT_1 = (
    b"PVWB\x01\x85\xa3ids\x91\xa4roof\xa6device\xc4\x04\x00\x00\x00\x00\xa6time_s\xc4\x08\xa0u\xb6`\x00\x00\x00\x00"
    b"\xa6values\x81\xa4p_ac\xc4\x08\x00\x00\x00\x00\x00\x00\x89@\xa7rejects\x90"
)


def test_format_1_is_read_by_id_whatever_the_order_of_the_configuration():
    for fleet in (FLEET, Fleet(parse_config(plant()))):
        readings = decode_block(FORMAT_1, fleet).readings
        assert fleet.ids[readings.device].tolist() == ["roof"]
        assert (readings.time_s.tolist(), readings.values["p_ac"].tolist()) == ([NOON_S], [800])


def test_a_large_batch_travels_whole_in_blocks_that_a_default_broker_takes():
    count = 200_000
    power = np.where(np.arange(count) % 7, np.arange(count) / 3, np.nan)
    rejects = [Reject("bad_json", "broken", "é" * 10_000, received_ns=index) for index in range(100)]
    sent = Readings(np.arange(count) % 2, steps(NOON_S, count, 1), {"p_ac": power})
    blocks = list(encode_blocks(Batch(sent, rejects), FLEET))
    assert max(map(len, blocks)) < 1_000_000
    batches = [decode_block(block, FLEET) for block in blocks]
    received = [batch.readings for batch in batches if len(batch.readings)]
    np.testing.assert_array_equal(np.concatenate([part.values["p_ac"] for part in received]), power)
    np.testing.assert_array_equal(np.concatenate([part.device for part in received]), sent.device)
    np.testing.assert_array_equal(np.concatenate([part.time_s for part in received]), sent.time_s)
    assert [reject for batch in batches for reject in batch.rejects] == rejects


@pytest.mark.parametrize("data", [b"", b"{}", FORMAT_1[:40], FORMAT_1.replace(b"p_ac", b"p_xx")])
def test_damage_is_told_from_a_block_that_must_wait(data):
    with pytest.raises(DamagedBlockError):
        decode_block(data, FLEET)


def test_a_block_of_a_newer_format_must_wait():
    with pytest.raises(PvwatchError, match="has format 5") as error:
        decode_block(b"PVWB\x05...", FLEET)
    assert not isinstance(error.value, DamagedBlockError)


def test_a_device_that_left_the_configuration_is_set_aside_and_its_neighbours_are_kept():
    sent = Readings(np.array([0, 1, 0]), steps(NOON_S, 3, 1), {"poa_global": np.array([1.0, 2.0, 3.0])})
    (block,) = encode_blocks(Batch(sent, []), FLEET)
    batch = decode_block(block, Fleet(parse_config(plant())))
    assert batch.readings.values["poa_global"].tolist() == [2]
    (reject,) = batch.rejects
    assert (reject.reason, reject.count) == ("unknown_device", 2)
    assert json.loads(reject.payload) == {"device": "met", "time": [NOON_S, NOON_S + 2], "poa_global": [1, 3]}
