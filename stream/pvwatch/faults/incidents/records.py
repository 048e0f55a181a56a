"""Incidents and alerts as they are stored and reported. An alert is one array's part in an incident."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TypeVar

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch.faults.episodes import Facts
from pvwatch.faults.incidents.journal import Seen
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Site
from pvwatch.timeseries.periods import Dates

Actions = Mapping[str, Row]  # What each incident's journal says, by incident id.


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

    @property
    def last_s(self) -> int:
        return self.end_s or self.seen_s or self.start_s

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
            **{name: action.get(name) for name in ("acknowledged_by", "verdict", "assignee", "muted_by")},
            "journal": [
                {"time": time(one.time_s), "who": one.who, "text": one.text} for one in action.get("journal", ())
            ],
        }


ALERT_FIELDS = (
    *("id", "array", "kind", "severity", "start", "end", "lost_kwh", "summary", "site", "array_name", "lost_money"),
    *("currency", "evidence", "acknowledged", "silenced_until", "note", "incident", "verdict", "assignee"),
)
INCIDENT_FIELDS = (
    *("id", "site", "arrays", "device", "kind", "severity", "start", "end", "episodes", "lost_kwh", "lost_money"),
    *("lost_kwh_per_day", "currency", "summary", "evidence", "acknowledged", "silenced_until", "note"),
    *("acknowledged_by", "verdict", "assignee", "muted_by", "journal"),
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
        return {name: row[name] for name in ALERT_FIELDS}


@dataclass(eq=False, kw_only=True)
class Incident(Record):
    arrays: list[str]
    device: str | None
    episodes: int
    lost_kwh_per_day: float | None
    notified: str = ""  # What the notification routes were last told of it.
    stake: float | None = None  # The largest of its episodes'. Stores of format 4 and before do not have it.
    episode_keys: list[tuple[str, str, int]] = field(default_factory=list)  # Known only to `find_incidents`.

    def first_alert(self) -> Alert:
        """Return a stand-in for its alerts, where those are not known."""
        return Alert(incident=self.id, **{one.name: getattr(self, one.name) for one in fields(Record)})

    def seen(self) -> Seen:
        part = self.device or str(self.evidence.get("input", ""))
        return Seen(self.arrays, self.kind, self.severity, self.start_s, self.last_s, part, self.stake)

    def as_json(self, fleet: Fleet, actions: Actions, now_s: float) -> Row:
        row = self._json(self.site(fleet), actions.get(self.id, {}), now_s)
        row |= {name: getattr(self, name) for name in ("id", "arrays", "device", "episodes", "lost_kwh_per_day")}
        return {name: row[name] for name in INCIDENT_FIELDS}


AnyRecord = TypeVar("AnyRecord", bound=Alert | Incident)


def select(records: Iterable[AnyRecord], fleet: Fleet, dates: Dates, only_open: bool) -> list[AnyRecord]:
    """Return the records that were open at any time in the range, oldest first."""

    def is_wanted(one: Record) -> bool:
        first_s, stop_s = dates.span_s(one.site(fleet).timezone)
        return one.start_s < stop_s and (one.end_s is None or (one.end_s > first_s and not only_open))

    return sorted(filter(is_wanted, records), key=lambda one: (one.start_s, one.array, one.kind))
