"""Compare what two stores hold, row for row and to the bit."""

import time

import numpy as np
import pandas as pd

from pvwatch_services.stores.schema import ALERT, EPISODE, FINDING, INCIDENT, INSTANT, LOSS, SAMPLE, WINDOWS

_PATIENCE_S = 120


def minutes(store):
    records = store.read_records(np.arange(len(store.fleet.ids)), 0, int(time.time()) // 60 + 1)
    columns = {"device": store.fleet.ids[records.device], "minute": records.minute}
    for quantity in sorted(name for name, seen in records.seen.items() if seen.any()):
        columns |= {quantity: records.mean[quantity], f"{quantity}_seen": records.seen[quantity]}
    return pd.DataFrame(columns)


def findings(store):
    """What the monthly job leaves."""
    return store.read(FINDING).to_pandas()


def _readers(store):
    """The small tables come first, since a wait reads up to the first that differs."""
    tables = [*WINDOWS.values(), EPISODE, INCIDENT, ALERT, LOSS, SAMPLE, *([INSTANT] if store.feeds_dashboards else [])]
    return {table.name: lambda table=table: store.read(table).to_pandas() for table in tables} | {
        "minute": lambda: minutes(store)
    }


def as_of_any_review(expected):
    """Leaves out what depends on the moment of an open day's last review, as an incident's loss so far does."""
    # An incident keeps the id of the array in which it was first seen, so ids depend on the order of arrival.
    lasting = ["site", "array", "kind", "symptom", "time_ns", "end_s", "severity", "arrays", "episodes"]
    faults = {table.name: expected[table.name].filter(lasting) for table in (EPISODE, INCIDENT, ALERT)}
    return {name: rows for name, rows in (expected | faults).items() if name not in (LOSS.name, FINDING.name)}


def _compared(store, expected):
    for name, read in _readers(store).items():
        if name in expected:
            yield name, read() if name == "minute" else read()[list(expected[name])]


def contents(store):
    return {name: read() for name, read in _readers(store).items()} | {"finding": findings(store)}


def wait_until_same(store, expected):
    deadline_s = time.monotonic() + _PATIENCE_S
    while not all(rows.equals(expected[name]) for name, rows in _compared(store, expected)):
        if time.monotonic() > deadline_s:
            assert_same(store, expected)
            return
        time.sleep(0.5)


def assert_same(store, expected):
    found = dict(_compared(store, expected))
    differences = [
        _difference(name, rows, expected[name]) for name, rows in found.items() if not rows.equals(expected[name])
    ]
    assert not differences, "\n".join(differences)


def _difference(name, found, expected):
    both = pd.concat({"found": found, "expected": expected}).drop_duplicates(keep=False)
    both = both.sort_values(list(both.columns[:2])).head(4)
    shown = both.loc[:, (both.nunique(dropna=False) > 1) | (np.arange(both.shape[1]) < 2)].iloc[:, :9]
    return f"{name}: {len(found)} rows for {len(expected)}, such as\n{shown.to_string(max_colwidth=60)}"
