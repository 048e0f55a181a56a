"""Describe an incident in one sentence for an operator."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from pvwatch.faults.episodes import Episode
from pvwatch.plant.sites import Site

_MOST_NAMED_ARRAYS = 3


def summary(
    episode: Episode, kind: str, span_s: tuple[int, int | None], episodes: int, lost_kwh: float | None, site: Site
) -> str:
    is_open = span_s[1] is None
    when = _when(*span_s, site.timezone, to_the_minute=kind in ("outage", "no_data") and episodes == 1)
    when = f"{episodes:,} times {when}" if episodes > 1 else when
    text = episode.finding.replace("{when}", when).replace("{was}", "has been" if is_open else "was")
    # Users' own words go in last, so that they stay as they are.
    text = text.replace("{input}", str(episode.facts.get("input")))
    if "status" in episode.facts:
        meaning = f" ({episode.facts['status_text']})" if "status_text" in episode.facts else ""
        text += f"; the inverter reported status {float(episode.facts['status']):.0f}{meaning}"
    if lost_kwh and lost_kwh >= 0.05:
        tariff = site.tariff_per_kwh
        money = "" if tariff is None else f" ({f'{lost_kwh * tariff:,.2f} {site.currency}'.strip()})"
        text += f"; {lost_kwh:,.{int(lost_kwh < 10)}f} kWh{money} lost{' so far' * is_open}"
    return text


def arrays_in_words(array_ids: list[str], site: Site) -> str:
    if len(array_ids) <= _MOST_NAMED_ARRAYS:
        return " and ".join(filter(None, (", ".join(array_ids[:-1]), array_ids[-1])))
    return f"{'all ' * (len(array_ids) == len(site.arrays))}{len(array_ids):,} arrays"


def kind_in_words(kind: str) -> str:
    return kind.replace("_pr", " PR").replace("_", " ")


def clock_time(time_s: float, zone: str) -> str:
    return f"{datetime.fromtimestamp(time_s, ZoneInfo(zone)):%H:%M}"


def _when(start_s: int, end_s: int | None, zone: str, to_the_minute: bool) -> str:
    def date(time: datetime) -> str:
        return f"{time.day} {time:%B %Y}"

    start = datetime.fromtimestamp(start_s, ZoneInfo(zone))
    if end_s is None:
        return f"since {start:%H:%M} on {date(start)}" if to_the_minute else f"since {date(start)}"
    end = datetime.fromtimestamp(end_s, ZoneInfo(zone))
    last = max(end - timedelta(seconds=1), start)
    if last.date() == start.date():
        return f"from {start:%H:%M} to {end:%H:%M} on {date(start)}" if to_the_minute else f"on {date(start)}"
    return f"from {date(start)} to {date(last)}"
