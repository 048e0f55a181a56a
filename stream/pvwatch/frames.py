"""The pandas API. It holds a plant's readings in memory, and calls the same functions as the commands."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal, get_args

import pandas as pd

from pvwatch._util.columns import Columns, Row
from pvwatch._util.dates import day_at
from pvwatch._util.errors import PvwatchError
from pvwatch.degradation.estimate import Estimate
from pvwatch.degradation.report import Degradation, Histories, report_degradation, with_options
from pvwatch.efficiency.report import report_efficiency
from pvwatch.faults.detectors import warranty
from pvwatch.faults.episodes import Episode, daily_losses
from pvwatch.faults.incidents.records import ALERT_FIELDS, INCIDENT_FIELDS, Alert, Incident, select
from pvwatch.faults.incidents.summary import Found, find_incidents
from pvwatch.faults.review import Review, review_days
from pvwatch.ingest.dataframes import check_frame, read_frames
from pvwatch.performance.daily_data import DailyData
from pvwatch.performance.days_in_memory import RecordsInMemory
from pvwatch.performance.kpi import kpi_by_minute, kpi_by_period
from pvwatch.performance.losses import add_up_losses
from pvwatch.performance.totals import Totals, current_totals
from pvwatch.plant.config import load_config
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.keywords import config_of_keywords, solar_time_warnings, zone_of
from pvwatch.plant.providers import CREDIT, missing_frame_warnings, needs_credit
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.plant.subjects import Subject, find_subject
from pvwatch.timeseries.periods import Dates, Grouping

__all__ = ["Analysis", "Degradation", "Efficiency", "Estimate", "analyse"]

# The engine has no clock. Unless it is told the time, it takes every day and month of the readings as finished.
_AFTER_ALL_READINGS = "2099-12-01T00:00Z"
DateLike = date | str | None


def analyse(
    data: pd.DataFrame | Mapping[str, pd.DataFrame],
    /,
    *,
    config: str | PathLike[str] | None = None,
    rating_w: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    gamma_pdc: float | None = None,
    timezone: str | None = None,
    now: pd.Timestamp | str | None = None,
    **settings: Any,
) -> "Analysis":
    """Check a plant's readings, and return an `Analysis` of them. Nothing is stored or written.

    Args:
        data: A frame with a zone-aware DatetimeIndex and columns named as the quantities: `p_ac` or `p_dc` in W,
            `poa_global` in W/m², `temp_module` in °C, and so on. For several devices, a frame for each device id.
        config: The path of a pvwatch.toml, or of a configuration folder. It takes the place of the keywords.
        rating_w: The array's DC rating at standard test conditions, in W.
        latitude: In degrees north.
        longitude: In degrees east.
        gamma_pdc: The temperature coefficient of power, in 1/K, such as -0.004.
        timezone: The IANA zone in which days and months are counted. The default is the zone of the frame's index.
        now: The present time, if the readings reach into a day or month that is not over yet.
        **settings: Any other key of an array or a site, such as `tilt`, `columns` or `tariff_per_kwh`.

    Raises:
        PvwatchError: The readings or the settings cannot be used. The message says what to change.
    """
    named = {"rating_w": rating_w, "latitude": latitude, "longitude": longitude, "gamma_pdc": gamma_pdc}
    keywords = {key: value for key, value in (named | settings | {"timezone": timezone}).items() if value is not None}
    if config is not None and keywords:
        raise PvwatchError(f"give either config= or keywords, not both: put {', '.join(keywords)} into {config}")
    if config is not None:
        fleet = Fleet(load_config(Path(config)))
    elif isinstance(data, Mapping):
        raise PvwatchError('frames of several devices need their settings in a file: give config="pvwatch.toml"')
    else:
        index = check_frame(data, "the frame")
        fleet = Fleet(config_of_keywords(keywords | {"timezone": timezone or zone_of(index)}))
    if not isinstance(data, Mapping):
        data = {fleet.ids[_only_array(fleet, 'give each frame under its id, as in {{"{}": frame}}')]: data}
    if not data:
        raise PvwatchError("give the frame of at least one device")
    now_s = int(_to_timestamp(now or _AFTER_ALL_READINGS, "now", needs_zone=True).timestamp())
    records, problems = read_frames(data, fleet, now_s)
    problems += missing_frame_warnings(fleet, data)
    if config is None and timezone is None:
        problems += solar_time_warnings(fleet.sites[0])
    for problem in problems:
        warnings.warn(problem, stacklevel=2)
    return Analysis(RecordsInMemory(fleet, records), now_s, problems)


@dataclass(frozen=True, eq=False)
class Efficiency:
    """An array's efficiency against irradiance. The fields are those of `pvwatch efficiency --json`."""

    array: str
    side: Side
    measure: str | None  # What the curve shows: PR, or efficiency if the array has `area_m2`.
    bandwidth: float | None  # In W/m².
    points: int
    reason: str | None  # Why there is no curve.
    curve: pd.DataFrame  # The quantiles `q05`, `q50` and `q95`, indexed by irradiance in W/m².
    irradiance: pd.DataFrame  # The hours at each irradiance, and their share.
    expected: pd.DataFrame  # The yield that the curve gives under each device's irradiance.
    _json: Row = field(repr=False)

    def to_dict(self) -> Row:
        """Return the JSON of `pvwatch efficiency`."""
        return self._json


class Analysis:
    """The results for the readings that were given to `analyse`. Each is computed when it is asked for.

    In every method, `start` and `end` are the first and last local date, like the commands' `--from` and `--to`.
    `array` is the array's id, which is needed only if there are several. `side` is "ac" or "dc".
    """

    def __init__(self, records: RecordsInMemory, now_s: int, warnings: list[str]) -> None:
        self._records, self._fleet, self._now_s = records, records.fleet, now_s
        self._reviews: dict[tuple[int, ...], Review] = {}
        self._incidents: dict[str, list[Found]] = {}
        self.warnings = warnings  # What was refused or looks wrong in the readings.
        self.credit = CREDIT if needs_credit(self._fleet.config.sites) else None  # To show beside the results.

    def __repr__(self) -> str:
        return f"<pvwatch.Analysis of {', '.join(array.id for array in self._fleet.arrays.values())}>"

    def kpi(
        self,
        by: Grouping | Literal["minute"] = "day",
        *,
        array: str | None = None,
        site: str | None = None,
        portfolio: str | None = None,
        side: Side | None = None,
        start: DateLike = None,
        end: DateLike = None,
    ) -> pd.DataFrame:
        """Return energy, yields, PR and the other measures, indexed by `period`, such as "2015-03".

        By minute, there is a row for each record, and the index holds its start time.
        `site` or `portfolio` gives a total, in place of one array.
        """
        _check_choice("by", by, (*["minute"] * (not site and not portfolio), *get_args(Grouping)))
        if by != "minute" and (site or portfolio):
            subject = find_subject(self._fleet, array, site, portfolio)
            today = day_at(self._now_s, subject.sites[0].timezone)
            return _to_frame(self._totals(subject, _to_dates(start, end), side).kpi(by, today) or {"period": []})
        data, dates = self._days(array, side), _to_dates(start, end)
        if by != "minute":
            return _to_frame(kpi_by_period(data, self._daily_losses(data), by, side, dates, self._now_s))
        minutes = pd.concat(list(map(_to_frame, kpi_by_minute(data, side, dates))) or [_to_frame({"period": []})])
        times = pd.to_datetime(minutes.index, unit="s", utc=True)
        return minutes.set_axis(times.tz_convert(self._fleet.sites[data.number].timezone))

    def losses(
        self,
        by: Grouping = "month",
        *,
        array: str | None = None,
        site: str | None = None,
        portfolio: str | None = None,
        start: DateLike = None,
        end: DateLike = None,
    ) -> pd.DataFrame:
        """Return the energy lost to each cause in kWh, indexed by `period`. `site` or `portfolio` gives a total."""
        _check_choice("by", by, get_args(Grouping))
        subject = find_subject(self._fleet, array if site or portfolio else self._days(array).id, site, portfolio)
        return _to_frame(add_up_losses(self._totals(subject, _to_dates(start, end)).days, by))

    def incidents(
        self, *, array: str | None = None, start: DateLike = None, end: DateLike = None, only_open: bool = False
    ) -> pd.DataFrame:
        """Return the incidents that were open at any time in the range, oldest first, by default of every array.

        `start` and `end` are times in the site's zone, or in UTC if the sites' zones differ.
        """
        dates, found = _to_dates(start, end), self._found(array)
        return self._table([incident for incident, _ in found], INCIDENT_FIELDS, array, dates, only_open)

    def alerts(
        self, *, array: str | None = None, start: DateLike = None, end: DateLike = None, only_open: bool = False
    ) -> pd.DataFrame:
        """Return a row for each array of each incident, as `incidents` selects them."""
        dates, found = _to_dates(start, end), self._found(array)
        return self._table([alert for _, alerts in found for alert in alerts], ALERT_FIELDS, array, dates, only_open)

    def degradation(
        self,
        *,
        array: str | None = None,
        side: Side | None = None,
        start: DateLike = None,
        end: DateLike = None,
        min_poa: float | None = None,
        interval: int | None = None,
        by: Literal["day", "week", "month"] | None = None,
    ) -> Degradation:
        """Return the yearly change of performance by every method. `best` is the rate to quote.

        `min_poa` replaces the methods' irradiance thresholds, in W/m². `interval`, in minutes, and `by` are the
        recording interval and the period of the efficiency methods.
        """
        _check_choice("by", by, (None, "day", "week", "month"))
        data = with_options(self._days(array, side), min_poa, interval, by)
        return report_degradation(data, side, _to_dates(start, end), self._now_s)

    def efficiency(
        self,
        *,
        array: str | None = None,
        side: Side | None = None,
        start: DateLike = None,
        end: DateLike = None,
        quantiles: Sequence[float] = (),
        bandwidth: float | None = None,
        at_stc: bool = False,
        under: str | Sequence[str] = (),
    ) -> Efficiency:
        """Return the efficiency against irradiance, and the yield to expect from it.

        `quantiles` are added to 0.05, 0.5 and 0.95. `bandwidth` is in W/m², and is cross-validated by default.
        `at_stc` corrects PR to 25 °C. `under` names other devices, to get the array's yield under their irradiance.
        """
        data, others = self._days(array, side), [under] if isinstance(under, str) else under
        result = report_efficiency(data, side, _to_dates(start, end), quantiles, bandwidth, at_stc, others)
        indexes = {"curve": "poa", "irradiance": "poa", "expected": "under"}
        tables: Row = {name: _to_frame(result[name] or {index: []}, index) for name, index in indexes.items()}
        return Efficiency(**result | tables, _json=result)

    def _days(self, array_id: str | None, side: Side | None = None) -> DailyData:
        _check_choice("side", side, (None, *SIDES))
        if array_id is None:
            return self._records.days_of(_only_array(self._fleet, 'name one, as in array="{}"'))
        return self._records.days_of(self._fleet.find_array(array_id))

    def _totals(self, subject: Subject, dates: Dates, side: Side | None = None) -> Totals:
        every = (self._days(self._fleet.ids[number], side) for number in subject.arrays)
        return current_totals(self._fleet, subject, ((data, self._daily_losses(data)) for data in every), dates, side)

    def _review(self, number: int) -> Review:
        group = self._fleet.peer_group(number)
        if group not in self._reviews:
            self._reviews[group] = review_days(list(map(self._records.days_of, group)), self._now_s)
        return self._reviews[group]

    def _episodes(self, number: int) -> list[Episode]:
        return [one for one in self._review(number).episodes if one.array == self._fleet.ids[number]]

    def _daily_losses(self, data: DailyData) -> pd.DataFrame:
        return daily_losses(self._episodes(data.number), self._review(data.number).tallies[data.id])

    def _numbers(self, array_id: str | None) -> list[int]:
        return list(self._fleet.arrays) if array_id is None else [self._fleet.find_array(array_id)]

    def _found(self, array_id: str | None) -> list[Found]:
        """Return the incidents of the array's site, or of every site."""
        fleet = self._fleet
        sites = {fleet.sites[number].id: number for number in self._numbers(array_id)}
        for site_id, number in sites.items():
            if site_id not in self._incidents:
                arrays = fleet.site_arrays(number)
                episodes = [one for array in arrays for one in (*self._episodes(array), *self._beyond_warranty(array))]
                self._incidents[site_id] = find_incidents(episodes, fleet.sites[number], self._now_s)
        return [found for site_id in sites for found in self._incidents[site_id]]

    def _beyond_warranty(self, number: int) -> list[Episode]:
        array = self._fleet.arrays[number]
        if array.warranty_pct_per_year is None:
            return []
        histories = Histories(self._records.days_of(number), Dates(), self._now_s)
        assessed = {side: histories.assess(side) for side in histories.sides}
        return list(filter(None, [warranty.judge(array, assessed, histories.days, was_open=False)]))

    def _table(
        self,
        records: Sequence[Alert | Incident],
        fields: Sequence[str],
        array: str | None,
        dates: Dates,
        only_open: bool,
    ) -> pd.DataFrame:
        wanted = select((one for one in records if array in (None, *one.arrays)), self._fleet, dates, only_open)
        table = pd.DataFrame([one.as_json(self._fleet, {}, self._now_s) for one in wanted], columns=list(fields))
        zone, *other_zones = {self._fleet.sites[number].timezone for number in self._numbers(array)}
        for name in ("start", "end"):
            table[name] = pd.to_datetime(table[name], utc=True).dt.tz_convert("UTC" if other_zones else zone)
        return table.astype({name: float for name in fields if name.startswith("lost_")})


def _only_array(fleet: Fleet, advice: str) -> int:
    (number, array), *others = fleet.arrays.items()
    if others:
        raise PvwatchError(f"the configuration has {len(fleet.arrays)} arrays: {advice.format(array.id)}")
    return number


def _check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise PvwatchError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _to_dates(start: DateLike, end: DateLike) -> Dates:
    """As in pandas, a text such as "2015" or "2015-03" covers that whole year or month."""
    first = None if start is None else _to_timestamp(start, "start").date()
    last = None if end is None else _to_timestamp(end, "end").date()
    return Dates(first, pd.Period(end).end_time.date() if isinstance(end, str) and len(end) < 10 else last)


def _to_timestamp(value: date | str, name: str, needs_zone: bool = False) -> pd.Timestamp:
    try:
        time = pd.to_datetime(value, format="ISO8601") if isinstance(value, date | str) else None
    except ValueError:
        time = None
    if not isinstance(time, pd.Timestamp) or (needs_zone and time.tz is None):
        wanted = 'a time with a zone, such as "2015-03-28T12:00Z"' if needs_zone else 'a date, such as "2015-03-28"'
        raise PvwatchError(f"{name} must be {wanted}, not {value!r}")
    return time


def _to_frame(table: Columns | list[Row], index: str = "period") -> pd.DataFrame:
    return pd.DataFrame(table).set_index(index)
