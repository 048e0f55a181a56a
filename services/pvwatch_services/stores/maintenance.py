"""Read and write the maintenance that operators have declared. A withdrawn period keeps its row."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import MAINTENANCE

Spans = dict[str, list[tuple[int, int]]]  # Each period's start and end in epoch seconds, by array id.


@dataclass(frozen=True, kw_only=True)
class Declared:
    id: str
    site: str
    array: str  # Empty for the whole site.
    start_s: int
    end_s: int
    note: str
    who: str
    declared_s: int
    withdrawn_s: int = 0
    withdrawn_by: str = ""


def read_maintenance(store: Store, site_id: str | None = None) -> list[Declared]:
    """Returns the periods of the configured sites and arrays, or of one site, with those that were withdrawn."""
    fleet, rows = store.fleet, store.read(MAINTENANCE, [site_id] if site_id else None).drop_columns("time_ns")
    site_ids = {site_id} if site_id else {site.id for site in fleet.config.sites}
    periods = (Declared(**row) for row in rows.to_pylist() if row["site"] in site_ids)
    return [one for one in periods if not one.array or fleet.numbers.get(one.array) in fleet.arrays]


def write_maintenance(store: Store, period: Declared) -> None:
    store.write(MAINTENANCE, MAINTENANCE.of_rows([asdict(period) | {"time_ns": 0}]))


def declared_spans(store: Store, group: Sequence[int] | None = None) -> Spans:
    """Returns the periods that stand, in order, for those arrays of a group of peers, or of all, that have any."""
    fleet, standing = store.fleet, defaultdict[tuple[str, str], list[tuple[int, int]]](list)
    for one in read_maintenance(store, fleet.sites[group[0]].id if group else None):
        standing[one.site, one.array] += [(one.start_s, one.end_s)] * (not one.withdrawn_s)
    places = ((fleet.sites[number].id, fleet.ids[number]) for number in (group or fleet.arrays) if standing)
    return {name: own for site, name in places if (own := sorted(standing[site, ""] + standing[site, name]))}


def spans_before(spans: Spans, array_ids: Iterable[str], before_s: float) -> Spans:
    """Returns those of these arrays' periods that begin before a time."""
    return {name: own for name in array_ids if (own := [one for one in spans.get(name, ()) if one[0] < before_s])}
