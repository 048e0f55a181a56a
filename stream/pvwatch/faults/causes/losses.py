"""Name the losses that have a shape of their own: a plateau, a recurring or a single dip, a slide, a weak array."""

from pvwatch._util.dates import DAY_S
from pvwatch.faults.causes.context import MODEL_WARNING_DAYS, Context, by_stake
from pvwatch.faults.detectors.dip import Dip
from pvwatch.faults.detectors.plateau import Plateau
from pvwatch.faults.detectors.recurring import Recurring
from pvwatch.faults.detectors.slide import Slide
from pvwatch.faults.detectors.weak import Weak
from pvwatch.faults.episodes import Cause, Facts
from pvwatch.faults.expected.fault_patterns import most_stow_loss
from pvwatch.faults.wording import clock_time
from pvwatch.plant.alert_kinds import Kind

_LIKE_PEERS_SIGMA = 0.012  # An index that is this steady against the peers shows that they share its plane.
_BEGAN_TOGETHER_S = 2 * DAY_S
_FASTEST_SEASON = 0.11  # The most by which the season moves the index of an array in its sensor's plane, in ten weeks.
_HABIT_STAKE = 0.1  # A daily loss below this is a habit, and not worth a visit.
_NEW_SUN_STAKE = 0.25  # Shade that creeps in as the sun sinks lower than ever seen has probably always been there.
_LONGEST_STOW_SLOTS, _STOW_MARGIN = 6, 0.1
_PEERS_SLIDE_STAKE = 0.15  # Even like arrays drift apart with the season.


def plateau(evidence: Plateau, context: Context) -> Cause:
    finding = (
        f"output {{was}} capped at {evidence.plateau_w / 1000:,.2f} kW {{when}}, "
        f"though the array has given {evidence.usual_peak_w / 1000:,.2f} kW before, "
        "as when the inverter derates or is curtailed without reporting it"
    )
    is_critical = evidence.stake >= context.limits.alert_critical_loss and "plateau" in context.open_episodes
    facts: Facts = {"plateau_w": evidence.plateau_w, "usual_peak_w": evidence.usual_peak_w}
    is_doubtful = (
        context.day.is_modelled and "plateau" not in context.open_episodes
    )  # The model may have missed a cloud.
    return Cause(
        "derating",
        "critical" if is_critical else "info" if is_doubtful else by_stake(evidence.stake),
        finding,
        evidence,
        facts,
    )


def _hours(evidence: Recurring | Dip, context: Context) -> tuple[str, Facts]:
    span_s = context.day.span_s(evidence.slots) if evidence.slots.any() else (evidence.start_s, evidence.seen_s)
    first, last = (clock_time(time_s, context.zone) for time_s in span_s)
    return f"between {first} and {last} {{when}}", {"change": evidence.change, "from": first, "until": last}


def recurring(evidence: Recurring, context: Context) -> Cause | None:
    """Shade is proved by coming back at the same position of the sun. A gain there is shade on the sensor."""
    if (clock := context.open_episodes.get("clock")) and abs(clock.start_s - evidence.start_s) < _BEGAN_TOGETHER_S:
        return None  # The two began together, so the readings are still out of step.
    hours, facts = _hours(evidence, context)
    has_crept = (
        evidence.at_new_sun and ("recurring_gain" if evidence.is_gain else "recurring_loss") in context.open_episodes
    )
    severity = by_stake(evidence.stake, _NEW_SUN_STAKE if has_crept else _HABIT_STAKE)
    if evidence.is_gain:
        error = evidence.change / (1 + evidence.change)
        finding = f"the irradiance sensor read {error:.0%} too low {hours}, as when it is shaded"
        return Cause("irradiance_sensor", severity, finding, evidence, facts, context.day.sensor_id)
    shade = "shade at a low sun" if evidence.at_new_sun else "new shading"
    finding = f"output in direct sun {{was}} {-evidence.change:.0%} below expected {hours}, likely from {shade}"
    return Cause("shading", severity, finding, evidence, facts)


def dip(evidence: Dip, context: Context) -> Cause:
    hours, facts = _hours(evidence, context)
    finding = f"output {{was}} {-evidence.change:.0%} below expected {hours}, for no clear cause"
    day, tracker = context.day, context.array.tracker
    is_short = evidence.slots.sum() <= _LONGEST_STOW_SLOTS + day.record_slots
    if tracker and is_short and -evidence.change < most_stow_loss(day, tracker, evidence.slots) + _STOW_MARGIN:
        return Cause(
            "low_pr", "info", finding.replace("for no clear cause", "perhaps from a wind stow"), evidence, facts
        )
    return Cause("low_pr", by_stake(evidence.stake), finding, evidence, facts)


def slide(evidence: Slide, context: Context) -> Cause | None:
    """Soiling is proved by its sudden end, or by a slide that the season cannot explain."""
    episode, change = context.open_episodes.get(f"slide_by_{evidence.reference}"), evidence.share - 1
    baseline, by_peers = context.baselines[evidence.reference], evidence.reference == "peers"
    is_close = context.expected[evidence.reference].shares_clouds and not (
        by_peers and baseline.index.sigma > _LIKE_PEERS_SIGMA
    )
    reference = context.expected[evidence.reference].reference
    # Against a model, nothing as small as the season is reported.
    if not (episode or is_close or reference.is_modelled or (by_peers and evidence.was_cleaned)) or (
        by_peers and change > 0
    ):
        return None
    # Against another plane, the season moves the index as fast as soiling does.
    is_in_plane = not (by_peers or reference.has_fitted_plane) and baseline.shade.is_even(context.day)
    outruns_season = reference.is_modelled or (
        is_in_plane and (evidence.stake >= _FASTEST_SEASON or not evidence.is_new_season)
    )
    was_proved = episode is not None and episode.kind in ("soiling", "irradiance_sensor")
    severity = by_stake(evidence.stake, _PEERS_SLIDE_STAKE if by_peers else _HABIT_STAKE)
    if evidence.end_s and not episode:  # It is found only now that it is over, so nobody needs to go.
        severity = "info"
    if context.day.is_modelled and evidence.reference == "sensor" and evidence.days_open < MODEL_WARNING_DAYS:
        severity = "info"
    if not (evidence.was_cleaned if evidence.end_s else outruns_season or was_proved):
        finding = f"output drifted to {abs(change):.0%} {'above' if change > 0 else 'below'} expected {{when}}"
        kind: Kind = "high_pr" if change > 0 else "low_pr"
        return Cause(
            kind,
            episode.severity if episode else "info",
            f"{finding}, perhaps with the season",
            evidence,
            {"change": change},
        )
    if change < 0:
        finding = f"output fell slowly to {-change:.0%} below the clean array's {{when}}, likely from soiling"
        return Cause("soiling", severity, finding, evidence, {"most_loss": -change})
    finding = f"PR rose slowly to {change:.0%} above the array's best {{when}}, as when the irradiance sensor is soiled"
    return Cause("irradiance_sensor", severity, finding, evidence, {"most_gain": change}, context.day.sensor_id)


def weak(evidence: Weak, _: Context) -> Cause:
    finding = f"output {{was}} {evidence.stake:.0%} below that of like arrays {{when}}, from the first day on"
    return Cause("low_pr", "warning", finding, evidence, {"change": evidence.share - 1})
