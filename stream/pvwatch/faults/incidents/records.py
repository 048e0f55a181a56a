"""Incidents and alerts as they are stored and reported. An alert is one array's part in an incident."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch.faults.episodes import Facts
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Site
from pvwatch.timeseries.periods import Dates

Actions = Mapping[str, Row]  # What operators have recorded, by incident id.


@dataclass(eq=False, kw_only=True)
class Record:
    id: str
    array: str  # For an incident, the first that it affected.
    kind: str
    severity: str
    start_s: int
    end_s: int | None
    seen_s: int | None
    lost_kwh: float | None
    summary: str
    evidence: Facts

    def site(self, fleet: Fleet) -> Site:
        return fleet.sites[fleet.numbers[self.array]]

    def _json(self, site: Site, action: Row, now_s: float) -> Row:
        silenced_until_s, tariff = action.get("silenced_until_s") or 0, site.tariff_per_kwh

        def time(time_s: int | None) -> str | None:
            return rfc3339(time_s, site.timezone) if time_s else None

        return {
            "kind": self.kind,
            "severity": self.severity,
            "start": time(self.start_s),
            "end": time(self.end_s),
            "lost_kwh": self.lost_kwh,
            "summary": self.summary,
            "site": site.id,
            "lost_money": None if tariff is None or self.lost_kwh is None else self.lost_kwh * tariff,
            "currency": site.currency or None,
            "evidence": self.evidence,
            "acknowledged": time(action.get("acknowledged_s")),
            "silenced_until": time(silenced_until_s * (silenced_until_s > now_s)),
            "note": action.get("note") or None,
        }


ALERT_FIELDS = (
    *("id", "array", "kind", "severity", "start", "end", "lost_kwh", "summary", "site", "array_name", "lost_money"),
    *("currency", "evidence", "acknowledged", "silenced_until", "note", "incident"),
)
INCIDENT_FIELDS = (
    *("id", "site", "arrays", "device", "kind", "severity", "start", "end", "episodes", "lost_kwh", "lost_money"),
    *("lost_kwh_per_day", "currency", "summary", "evidence", "acknowledged", "silenced_until", "note"),
)


@dataclass(eq=False, kw_only=True)
class Alert(Record):
    incident: str

    @property
    def arrays(self) -> list[str]:
        return [self.array]

    def as_json(self, fleet: Fleet, actions: Actions, now_s: float) -> Row:
        row = self._json(self.site(fleet), actions.get(self.incident, {}), now_s)
        name = fleet.arrays[fleet.numbers[self.array]].name or self.array
        row |= {"id": self.id, "array": self.array, "array_name": name, "incident": self.incident}
        return {field: row[field] for field in ALERT_FIELDS}


@dataclass(eq=False, kw_only=True)
class Incident(Record):
    arrays: list[str]
    device: str | None
    episodes: int
    lost_kwh_per_day: float | None
    notified: str = ""  # What the notification routes were last told of it.

    def as_json(self, fleet: Fleet, actions: Actions, now_s: float) -> Row:
        row = self._json(self.site(fleet), actions.get(self.id, {}), now_s)
        row |= {name: getattr(self, name) for name in ("id", "arrays", "device", "episodes", "lost_kwh_per_day")}
        return {field: row[field] for field in INCIDENT_FIELDS}


AnyRecord = TypeVar("AnyRecord", bound=Alert | Incident)


def select(records: Iterable[AnyRecord], fleet: Fleet, dates: Dates, only_open: bool) -> list[AnyRecord]:
    """Return the records that were open at any time in the range, oldest first."""

    def is_wanted(one: Record) -> bool:
        first_s, stop_s = dates.span_s(one.site(fleet).timezone)
        return one.start_s < stop_s and (one.end_s is None or (one.end_s > first_s and not only_open))

    return sorted(filter(is_wanted, records), key=lambda one: (one.start_s, one.array, one.kind))
