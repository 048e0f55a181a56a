"""Tell whether a device's stored days were aggregated under the present configuration."""

from weakref import WeakKeyDictionary

from pvwatch._util.text import digest
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.sites import Thresholds

SETTINGS = "settings"  # The item of a device's state that holds the digest.
# Raise it when a change to the engine alters results. Every store then aggregates its days again.
_ENGINE_REVISION = 3
_THRESHOLD_PREFIXES = ("gap_", "pr_", "filter_", "alert_min_poa_", "alert_outage_min_poa_")
_THRESHOLDS = [name for name in Thresholds.__struct_fields__ if name.startswith(_THRESHOLD_PREFIXES)]
_settings_digests = WeakKeyDictionary[Fleet, dict[int, str]]()


def settings_digest(fleet: Fleet, number: int) -> str:
    """Returns a digest of every setting that the device's aggregated days and samples depend on."""
    known = _settings_digests.setdefault(fleet, {})
    if number not in known:
        known[number] = _digest_settings(fleet, number)
    return known[number]


def _digest_settings(fleet: Fleet, number: int) -> str:
    site, array = fleet.sites[number], fleet.arrays.get(number)
    place = (site.timezone, site.latitude, site.longitude, fleet.stamps_end[fleet.sources(number)].tolist())
    if array is None:
        return digest(_ENGINE_REVISION, place)
    thresholds = {name: getattr(array.thresholds, name) for name in _THRESHOLDS}
    design = (array.rating_w, array.gamma_pdc, array.mounting, array.weather, array.tilt, array.azimuth)
    dated = (array.rating_changes, array.start_date, array.end_date)
    sensors = [fleet.devices[one] for one in fleet.sources(number) if one not in fleet.arrays]
    optional = {
        **{name: getattr(array, name) for name in ("tracker", "planes", "bifaciality", "hybrid", "inputs")},
        "sensors": [(one.id, one.geometry, one.is_modelled) for one in sensors if one.geometry or one.is_modelled],
        "export": site.export_limit_w is not None
        and (site.export_limit_w, [fleet.ids[one] for one in fleet.sources(number)]),
    }
    # Only those in use count, so that a release which adds a setting leaves the stored days valid.
    return digest(
        _ENGINE_REVISION, place, design, dated, thresholds | {name: one for name, one in optional.items() if one}
    )
