"""Read and write what a review finds for each array: its episodes and its daily tallies."""

from base64 import b64decode, b64encode
from collections.abc import Collection, Iterable, Mapping

import msgspec
import numpy as np
import pandas as pd

from pvwatch._util.columns import Row
from pvwatch.faults.episodes import Episode
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import ALERT, DAY_NS, EPISODE, LOSS, NS

_PLAIN_FIELDS = ("array", "symptom", "kind", "severity", "seen_s", "end_s", "closed_day", "stake", "finding")


def read_episodes(store: Store, array_ids: list[str]) -> list[Episode]:
    """An alert from before format 3 counts as an episode, until a review of its array replaces it."""
    rows = [_from_format_2(row) for row in store.read(ALERT, array_ids).to_pylist() if not row["incident"]]
    episodes = map(_unpack, [*rows, *store.read(EPISODE, array_ids).to_pylist()])
    return list({one.key: one for one in episodes}.values())


def has_format_2_alerts(store: Store, array_id: str) -> bool:
    return not all(store.read(ALERT.only(["id", "incident"]), [array_id])["incident"].to_pylist())


def write_episodes(
    store: Store, array_ids: list[str], episodes: Iterable[Episode], incident_ids: Mapping[tuple[str, str, int], str]
) -> None:
    """Replace all of the arrays' stored episodes with these, whose keys must differ. `incident_ids` is by key."""
    store.replace(EPISODE, array_ids, [_pack(one) | {"incident": incident_ids[one.key]} for one in episodes])


def read_outage_spans(store: Store, array_id: str, incident_ids: Collection[str]) -> list[tuple[int, int]]:
    """Returns the start and the latest evidence of the array's outages in these incidents, in epoch seconds."""
    rows = [row for row in store.read(EPISODE, [array_id]).to_pylist() if row["kind"] == "outage"]
    if not any(row["incident"] for row in rows):  # Up to format 4, only an alert named its incident.
        alerts = (row for row in store.read(ALERT, [array_id]).to_pylist() if row["kind"] == "outage")
        rows = [row | {"incident": row["incident"] or row["id"]} for row in alerts]
    own = (row for row in rows if row["incident"] in incident_ids)
    return [(row["time_ns"] // NS, row["seen_s"] or row["end_s"] or row["time_ns"] // NS + 1) for row in own]


def _pack(episode: Episode) -> Row:
    first_day = min(episode.lost_kwh, default=0)
    daily_kwh = np.full(max(episode.lost_kwh, default=-1) - first_day + 1, np.nan, "<f4")
    daily_kwh[[day - first_day for day in episode.lost_kwh]] = list(episode.lost_kwh.values())
    return {name: getattr(episode, name) for name in _PLAIN_FIELDS} | {
        "time_ns": episode.start_s * NS,
        "sensor": episode.device or "",
        "kwh_per_day": episode.kwh_per_day,
        "evidence": msgspec.json.encode(episode.facts).decode(),
        "daily_loss": f"{first_day}:{b64encode(daily_kwh.tobytes()).decode()}",
    }


def _unpack(row: Row) -> Episode:
    first_day, _, packed = (row["daily_loss"] or "0:").partition(":")
    daily_kwh = enumerate(np.frombuffer(b64decode(packed), "<f4").tolist(), int(first_day))
    return Episode(
        **{name: row[name] for name in _PLAIN_FIELDS},
        start_s=row["time_ns"] // NS,
        device=row["sensor"] or None,
        kwh_per_day=row["kwh_per_day"],
        facts=msgspec.json.decode(row["evidence"] or "{}"),
        lost_kwh={day: kwh for day, kwh in daily_kwh if not np.isnan(kwh)},
    )


def _from_format_2(alert: Row) -> Row:
    finding = (alert["summary"] or "").removeprefix(f"{alert['array']}: ")
    finding = finding.rpartition("; ")[0] if " kWh" in finding.rpartition("; ")[2] else finding
    seen_s = alert["seen_s"] or alert["end_s"] or alert["time_ns"] // NS
    return alert | {
        "symptom": alert["kind"],
        "finding": finding,
        "seen_s": seen_s,
        "stake": 1.0,
        "sensor": "",
        "kwh_per_day": None,
    }


def read_tallies(store: Store, array_id: str) -> dict[int, Row]:
    """Returns the array's tallies by day number."""
    return {row["time_ns"] // DAY_NS: row for row in store.read(LOSS, [array_id]).to_pylist()}


def read_tally_table(store: Store, array_ids: list[str], days: range) -> pd.DataFrame:
    """Returns the arrays' tallies on these days, indexed by array number and day."""
    rows = store.read(LOSS, array_ids, (days.start * DAY_NS, days.stop * DAY_NS))
    index = pd.MultiIndex.from_arrays([store.number_column(rows["array"]), rows["time_ns"].to_numpy() // DAY_NS])
    return pd.DataFrame({name: rows[name].to_numpy() for name in LOSS.fields}, index)


def write_tallies(store: Store, tallies: Mapping[str, Mapping[int, Row]], since: int) -> None:
    """Replace these arrays' stored tallies from the day `since` on. They are given by array id and day."""
    rows = [{"array": one, "time_ns": day * DAY_NS} | row for one in tallies for day, row in tallies[one].items()]
    store.replace(LOSS, list(tallies), rows, (since * DAY_NS, ALL_TIME[1]))
