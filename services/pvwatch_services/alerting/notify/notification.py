"""One notification: the incidents of one site that have the same kind and the same status."""

from dataclasses import dataclass
from datetime import UTC, datetime

from pvwatch._util.columns import Row
from pvwatch._util.text import digest
from pvwatch.faults.incidents.records import INCIDENT_FIELDS
from pvwatch.faults.wording import kind_in_words
from pvwatch_services.stores.outbox import Event

_MOST_LINES = 20
_CONTENT = ("status", "alert", "told_as", "alerts")  # These name an event from before format 6.


@dataclass(frozen=True)
class Notification:
    events: list[Event]

    @property
    def alerts(self) -> list[Row]:
        return [alert for event in self.events for alert in event.alerts or [event.alert]]

    @property
    def title(self) -> str:
        first, arrays = self.events[0], {alert["array"] for alert in self.alerts}
        who = first.alert["array"] if len(arrays) == 1 else f"{len(arrays)} arrays"
        state = self.severity if first.status == "firing" else first.status
        return f"[{state}] {kind_in_words(first.alert['kind'])} at {first.alert['site']}: {who}"

    @property
    def severity(self) -> str:
        return "critical" if any(event.alert["severity"] == "critical" for event in self.events) else "warning"

    @property
    def text(self) -> str:
        lines = [f"{event.alert['summary']} (incident {event.alert['id']})" for event in self.events[:_MOST_LINES]]
        more = [f"and {len(self.events) - _MOST_LINES:,} more"] * (len(self.events) > _MOST_LINES)
        withdrawn = ["Later readings show that this was no fault:"] * (self.events[0].status == "withdrawn")
        return "\n".join([*withdrawn, *lines, *more])

    def as_json(self) -> Row:
        first = self.events[0]
        return {
            "id": digest([one.change or {name: getattr(one, name) for name in _CONTENT} for one in self.events]),
            "status": first.status,
            "site": first.alert["site"],
            "kind": first.alert["kind"],
            "severity": self.severity,
            "title": self.title,
            "text": self.text,
            "alerts": self.alerts,
            "incidents": [event.alert for event in self.events if event.alerts],
        }


def sample_notification(site_id: str, now_s: float) -> Notification:
    alert: Row = dict.fromkeys(("end", "lost_kwh", "lost_money", "currency", "acknowledged", "silenced_until", "note"))
    alert |= {"id": "test", "array": "test", "array_name": "test", "site": site_id, "kind": "test"}
    start = datetime.fromtimestamp(int(now_s), UTC).isoformat()
    summary = "This is a test of pvwatch's notifications. No plant has a fault."
    alert |= {"severity": "warning", "start": start, "summary": summary, "evidence": {}, "incident": "test"}
    incident = {name: alert.get(name) for name in INCIDENT_FIELDS if name != "journal"} | {
        "array": "test",
        "arrays": ["test"],
        "episodes": 1,
    }
    return Notification([Event("firing", incident, alerts=[alert])])
