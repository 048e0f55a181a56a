"""A store that is limited to some sites."""

import pytest

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.scope import Scope
from pvwatch_services.stores.schema import STATE, TABLES
from pvwatch_services.stores.scoped import ScopedStore
from pvwatch_services.stores.tokens import add_token
from tests.support.plants import NOON_S, plant, series, steps


@pytest.mark.parametrize("more_arrays", [0, 200])
def test_no_table_shows_or_changes_another_site(pipeline, store_section, more_arrays):
    more = "".join(f'[[site.array]]\nid = "a{number}"\nrating_w = 1000\n' for number in range(more_arrays))
    engine = pipeline(store_section + plant(site="zebra", array_id="zebra-roof") + plant() + more)
    engine.send(*(series(one, steps(NOON_S, 9, 60), p_ac=1, poa_global=800) for one in ("zebra-roof", "roof")))
    engine.send({"device": "zebra-roof"})
    add_token(engine.store, "zebra", "viewer")
    scoped = ScopedStore(engine.store, Scope(engine.fleet, ["golden"]))
    for owners in (None, ["zebra", "zebra-roof"]):
        assert [table.name for table in TABLES if "zebra" in str(scoped.read(table, owners).to_pylist())] == []
    assert scoped.read_state() == engine.store.read_state([*scoped.fleet.numbers]) != {}
    with pytest.raises(PvwatchError, match="limited to some sites"):
        scoped.write_state("item", {"roof": "a", "zebra-roof": "b"})
    for tags in ({}, {"array": "zebra-roof"}):
        with pytest.raises(PvwatchError, match="limited to some sites"):
            scoped.delete(STATE, tags)
