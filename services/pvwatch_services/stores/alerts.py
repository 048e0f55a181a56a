"""Alerts as they are stored, and as users get them."""

from base64 import b64decode, b64encode
from typing import Any

import msgspec
import numpy as np

from pvwatch._util.dates import rfc3339
from pvwatch.faults.alerts import Alert
from pvwatch.faults.wording import summary
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Site
from pvwatch_services.stores.schema import NS

Row = dict[str, Any]
_LOSS = np.dtype("<f4")


def to_row(alert: Alert, array_id: str, site: Site) -> Row:
    first_day = min(alert.lost_kwh, default=0)
    daily_kwh = np.zeros(max(alert.lost_kwh, default=-1) - first_day + 1, _LOSS)
    daily_kwh[[day - first_day for day in alert.lost_kwh]] = list(alert.lost_kwh.values())
    evidence = {
        name: value if isinstance(value, str) else round(float(value), 4) for name, value in alert.evidence.items()
    }
    return {
        "array": array_id,
        "kind": alert.kind,
        "time_ns": alert.start_s * NS,
        "id": alert.id,
        "severity": alert.severity,
        "end_s": alert.end_s,
        "lost_kwh": float(daily_kwh.sum(dtype=np.float64)) if alert.lost_kwh else None,
        "summary": summary(alert, array_id, site),
        "is_open": int(alert.end_s is None),
        "seen_s": alert.seen_s,
        "closed_day": alert.closed_day,
        "evidence": msgspec.json.encode(evidence).decode(),
        "daily_loss": f"{first_day}:{b64encode(daily_kwh.tobytes()).decode()}",
    }


def daily_loss_kwh(row: Row) -> dict[int, float]:
    first_day, _, packed = (row["daily_loss"] or "0:").partition(":")
    return dict(enumerate(np.frombuffer(b64decode(packed), _LOSS).tolist(), int(first_day)))


def to_json(row: Row, fleet: Fleet, handling: Row | None, now_s: float) -> Row:
    array, site = fleet.arrays[fleet.numbers[row["array"]]], fleet.sites[fleet.numbers[row["array"]]]

    def time(time_s: int | None) -> str | None:
        return rfc3339(time_s, site.timezone) if time_s else None

    handling, is_priced = handling or {}, site.tariff_per_kwh is not None and row["lost_kwh"] is not None
    silenced_until_s = handling.get("silenced_until_s") or 0
    return (
        {name: row[name] for name in ("id", "array", "kind", "severity")}
        | {"start": time(row["time_ns"] // NS), "end": time(row["end_s"])}
        | {name: row[name] for name in ("lost_kwh", "summary")}
        | {
            "site": site.id,
            "array_name": array.name or array.id,
            "lost_money": row["lost_kwh"] * site.tariff_per_kwh if is_priced else None,
            "currency": site.currency or None,
            "evidence": msgspec.json.decode(row["evidence"] or "{}"),
            "acknowledged": time(handling.get("acknowledged_s")),
            "silenced_until": time(silenced_until_s * (silenced_until_s > now_s)),
            "note": handling.get("note") or None,
        }
    )
