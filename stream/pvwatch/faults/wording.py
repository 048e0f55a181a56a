"""Describe an alert in one sentence for an operator."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from pvwatch.faults.alerts import Alert
from pvwatch.plant.sites import Site


def summary(alert: Alert, array_id: str, site: Site) -> str:
    is_open = alert.end_s is None
    text = alert.finding.format(when=_when(alert, site.timezone), was="has been" if is_open else "was")
    if (lost_kwh := sum(alert.lost_kwh.values())) >= 0.05:
        money = (
            ""
            if site.tariff_per_kwh is None
            else f" ({lost_kwh * site.tariff_per_kwh:,.2f} {site.currency})".replace(" )", ")")
        )
        text += f"; {lost_kwh:,.{int(lost_kwh < 10)}f} kWh{money} lost{' so far' * is_open}"
    return f"{array_id}: {text}"


def kind_in_words(kind: str) -> str:
    return kind.replace("_pr", " PR").replace("_", " ")


def clock_time(time_s: float, zone: str) -> str:
    return f"{datetime.fromtimestamp(time_s, ZoneInfo(zone)):%H:%M}"


def _when(alert: Alert, zone: str) -> str:
    def date(time: datetime) -> str:
        return f"{time.day} {time:%B %Y}"

    start = datetime.fromtimestamp(alert.start_s, ZoneInfo(zone))
    to_the_minute = alert.kind in ("outage", "no_data")
    if alert.end_s is None:
        return f"since {start:%H:%M} on {date(start)}" if to_the_minute else f"since {date(start)}"
    end = datetime.fromtimestamp(alert.end_s, ZoneInfo(zone))
    last = max(end - timedelta(seconds=1), start)
    if last.date() == start.date():
        return f"from {start:%H:%M} to {end:%H:%M} on {date(start)}" if to_the_minute else f"on {date(start)}"
    return f"from {date(start)} to {date(last)}"
