"""The simulated fleet of the demo."""

from pvwatch.simulation.plants import CONFIG, PLANTS, Simulation

__all__ = ["CONFIG", "PLANTS", "Simulation"]
