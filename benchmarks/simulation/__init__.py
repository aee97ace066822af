"""Simulated tracklets with known answers. Shares no code with kilink, so that each checks the other."""

from benchmarks.simulation.clones import read_parents
from benchmarks.simulation.observing import Noise
from benchmarks.simulation.pairs import simulate_pairs
from benchmarks.simulation.populations import CLASSES
from benchmarks.simulation.records import Simulation
from benchmarks.simulation.survey import lunations, simulate_survey
from benchmarks.simulation.visitors import VISITORS

__all__ = [
    "CLASSES",
    "VISITORS",
    "Noise",
    "Simulation",
    "lunations",
    "read_parents",
    "simulate_pairs",
    "simulate_survey",
]
