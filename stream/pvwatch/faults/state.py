"""The state that fault detection carries from one day to the next. Checkpoints store it."""

from dataclasses import dataclass, field

from pvwatch.faults.causes.context import RecentWeather
from pvwatch.faults.detectors import data_gap, outage, plateau, recurring, slide, step, weak
from pvwatch.faults.episodes import Episode
from pvwatch.faults.expected.baseline import Baseline
from pvwatch.faults.expected.clear_sky import ClearSky
from pvwatch.faults.expected.clipping import ClippingLimit
from pvwatch.faults.expected.peers import PeerState
from pvwatch.faults.expected.reference import ReferenceName
from pvwatch.faults.trust import TrustState


@dataclass
class ReferenceState:
    """What is kept for each of an array's references."""

    baseline: Baseline = field(default_factory=Baseline)
    steps: step.State = field(default_factory=step.State)
    slides: slide.State = field(default_factory=slide.State)


@dataclass
class ArrayState:
    trust: TrustState = field(default_factory=TrustState)

    by: dict[ReferenceName, ReferenceState] = field(
        default_factory=lambda: {"sensor": ReferenceState(), "peers": ReferenceState()}
    )
    clear_sky: ClearSky = field(default_factory=ClearSky)  # Of its output.
    clipping: dict[str, ClippingLimit] = field(default_factory=lambda: {"ac": ClippingLimit(), "dc": ClippingLimit()})

    gaps: data_gap.State = field(default_factory=data_gap.State)
    outages: outage.State = field(default_factory=outage.State)
    plateaus: plateau.State = field(default_factory=plateau.State)
    recurring_losses: recurring.State = field(default_factory=recurring.State)
    recurring_gains: recurring.State = field(default_factory=lambda: recurring.State(is_gain=True))
    weakness: weak.State = field(default_factory=weak.State)

    weather: RecentWeather = field(default_factory=RecentWeather)
    open_episodes: dict[str, Episode] = field(default_factory=dict)  # By symptom.


@dataclass
class GroupState:
    arrays: list[ArrayState]
    peers: PeerState = field(default_factory=PeerState)
