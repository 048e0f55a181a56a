"""What a report can be about: an array, a site, or a portfolio of sites."""

from dataclasses import dataclass
from typing import Literal

from pvwatch._util.errors import NotFoundError, PvwatchError, nearest
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import ALL_SITES, Site


@dataclass(frozen=True)
class Subject:
    kind: Literal["array", "site", "portfolio"]
    id: str
    name: str
    sites: tuple[Site, ...]
    arrays: tuple[int, ...]  # Device numbers, in the order of the configuration.


def portfolio_names(fleet: Fleet) -> list[str]:
    return sorted({name for site in fleet.config.sites for name in site.portfolios})


def find_subject(
    fleet: Fleet, name: str | None = None, site: str | None = None, portfolio: str | None = None
) -> Subject:
    """Return what one of the three names. `name` is an array or else a site. Without any, it is the only site."""
    if sum(one is not None for one in (name, site, portfolio)) > 1:
        raise PvwatchError("name only one array, site or portfolio")
    if name is not None and (number := fleet.numbers.get(name, -1)) in fleet.arrays:
        return Subject("array", name, fleet.arrays[number].name or name, (fleet.sites[number],), (number,))
    sites = {one.id: one for one in fleet.config.sites if one.arrays}
    if portfolio is not None:
        members = [one for one in sites.values() if portfolio in (ALL_SITES, *one.portfolios)]
        if not members:
            suggestion = nearest(portfolio, [*portfolio_names(fleet), ALL_SITES])
            raise NotFoundError(f"unknown portfolio {portfolio!r}; did you mean {suggestion!r}?")
        return of_sites(fleet, "portfolio", portfolio, "All sites" if portfolio == ALL_SITES else portfolio, members)
    site_id = site if name is None else name
    if site_id is None and len(sites) != 1:
        raise PvwatchError(f"name an array, a site or a portfolio; the portfolio {ALL_SITES!r} is every site")
    if site_id is not None and site_id not in sites:
        known = [*sites, *(array.id for array in fleet.arrays.values() if name is not None)]
        what = "site" if name is None else "array"
        raise NotFoundError(f"unknown {what} {site_id!r}; did you mean {nearest(site_id, known)!r}?")
    found = sites[site_id or next(iter(sites))]
    return of_sites(fleet, "site", found.id, found.name or found.id, [found])


def site_or_array(fleet: Fleet, name: str) -> Subject:
    """Return the site of this name, or else the array. A list of incidents takes them in that order."""
    is_site = any(site.id == name for site in fleet.config.sites if site.arrays)
    return find_subject(fleet, site=name) if is_site else find_subject(fleet, name)


def of_sites(fleet: Fleet, kind: Literal["site", "portfolio"], own_id: str, name: str, sites: list[Site]) -> Subject:
    arrays = tuple(fleet.numbers[array.id] for site in sites for array in site.arrays)
    return Subject(kind, own_id, name, tuple(sites), arrays)
