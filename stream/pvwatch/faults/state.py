"""The state that fault detection carries from one day to the next. Checkpoints store it."""

from dataclasses import dataclass, field
from typing import get_args

from pvwatch.faults.causes.context import RecentWeather
from pvwatch.faults.detectors import (
    change_point,
    daily_totals,
    data_gap,
    day_shape,
    inputs,
    outage,
    plateau,
    recurring,
    slide,
    step,
    weak,
)
from pvwatch.faults.episodes import Episode
from pvwatch.faults.expected.baseline import Baseline
from pvwatch.faults.expected.clear_sky import ClearSky
from pvwatch.faults.expected.clipping import ClippingLimit
from pvwatch.faults.expected.peers import PeerState
from pvwatch.faults.expected.planes import State as PlanesState
from pvwatch.faults.expected.reference import ReferenceName
from pvwatch.faults.expected.sunny_hours import State as SunnyHoursState
from pvwatch.faults.trust import TrustState


@dataclass
class ReferenceState:
    """What is kept for each of an array's references."""

    baseline: Baseline = field(default_factory=Baseline)
    steps: step.State = field(default_factory=step.State)
    slides: slide.State = field(default_factory=slide.State)
    changes: change_point.State = field(default_factory=change_point.State)  # In place of those two, against a model.


@dataclass
class ArrayState:
    trust: TrustState = field(default_factory=TrustState)

    by: dict[ReferenceName, ReferenceState] = field(
        default_factory=lambda: {name: ReferenceState() for name in get_args(ReferenceName)}
    )
    planes: PlanesState = field(default_factory=PlanesState)
    sunny_hours: SunnyHoursState = field(default_factory=SunnyHoursState)
    clear_sky: ClearSky = field(default_factory=ClearSky)  # Of its output.
    clipping: dict[str, ClippingLimit] = field(default_factory=lambda: {"ac": ClippingLimit(), "dc": ClippingLimit()})

    gaps: data_gap.State = field(default_factory=data_gap.State)
    outages: outage.State = field(default_factory=outage.State)
    totals: daily_totals.State = field(default_factory=daily_totals.State)
    plateaus: plateau.State = field(default_factory=plateau.State)
    recurring_losses: recurring.State = field(default_factory=recurring.State)
    recurring_gains: recurring.State = field(default_factory=lambda: recurring.State(is_gain=True))
    weakness: weak.State = field(default_factory=weak.State)
    day_shapes: day_shape.State = field(default_factory=day_shape.State)
    siblings: inputs.State = field(default_factory=inputs.State)

    running_codes: dict[int, float] = field(default_factory=dict)  # The slots in which each status code was seen.
    weather: RecentWeather = field(default_factory=RecentWeather)
    open_episodes: dict[str, Episode] = field(default_factory=dict)  # By symptom.


@dataclass
class GroupState:
    arrays: list[ArrayState]
    peers: PeerState = field(default_factory=PeerState)
