"""Video to events."""

from evrecon.simulation.api import Simulation, Simulator, simulate
from evrecon.simulation.sensor import Sensor

__all__ = ["Sensor", "Simulation", "Simulator", "simulate"]
