"""What each reference of the performance index is called, and what a figure that rests on it means."""

from collections.abc import Iterable

from pvwatch._util.columns import Row

NAMES = {"sensor": "sensor", "modelled": "modelled irradiance", "peers": "peers", "clear_sky": "own clear days"}
_MEANINGS = {
    "sensor": "Expected output is what the healthy array produced at the measured irradiance and temperature.",
    "modelled": "Expected output rests on modelled irradiance, which can be far off for an hour or a day.",
    "peers": "Expected output rests on the site's other arrays, so a loss that they all share does not show.",
    "clear_sky": "Expected output is modelled from the array's clear days. Under cloud, any output counts as expected.",
}


def explain(rows: Iterable[Row]) -> str:
    """Return a sentence for each reference that these `kpi` rows rest on."""
    used = {row["reference"] for row in rows if row["expected_kwh"] is not None}
    return " ".join(meaning for name, meaning in _MEANINGS.items() if name in used)


def fitted_plane(rows: Iterable[Row]) -> str:
    """Return a sentence about the latest fitted plane of these `kpi` rows, or nothing if there is none."""
    planes = [(row["fitted_tilt"], row["fitted_azimuth"]) for row in rows if row["fitted_tilt"] is not None]
    if not planes:
        return ""
    return "Fitted to clear days, the modules have a tilt of about {:.0f}° and an azimuth of {:.0f}°.".format(
        *planes[-1]
    )
