"""The simulated fleet of the demo."""

from pvwatch.simulation.fleet import CONFIG, PLANTS
from pvwatch.simulation.plants import Simulation

__all__ = ["CONFIG", "PLANTS", "Simulation"]
