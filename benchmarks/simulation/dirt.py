"""What the real ITF holds besides plain records, at about its rates."""

import erfa
import numpy as np

from benchmarks.simulation.observer import earth_positions
from benchmarks.simulation.records import Simulation

SPACECRAFT = "C51"
SPACECRAFT_SHARE = 0.004  # of tracklets

# Share of lines that get a spoiled copy, and the text that overwrites the copy from some column on.
SPOILED_COPIES = (
    (1.4e-4, 14, b"S"),  # a spacecraft's record with no second line
    (1e-4, 0, b""),  # an exact duplicate
    (2e-6, 53, b" 8 "),  # a blank for the declination's decimal point
)


def _second_line(line: np.ndarray, geocentric_km: np.ndarray) -> np.ndarray:
    first = line.tobytes().decode()
    position = "".join(f" {'-' if x < 0 else '+'}{abs(x):10.4f}" for x in geocentric_km)
    return np.frombuffer(f"{first[:14]}s{first[15:32]}1{position:44}{SPACECRAFT}\n".encode(), np.uint8)


def dirty_lines(rng: np.random.Generator, simulation: Simulation) -> np.ndarray:
    """The simulation's records. Some tracklets become a spacecraft's, which is wherever their station was."""
    aloft = rng.random(len(simulation.tracklets)) < SPACECRAFT_SHARE
    simulation.tracklets["station"][aloft] = SPACECRAFT
    lines, seen = simulation.lines(), simulation.observations
    first = aloft[seen["tracklet"]]
    lines[first, 14] = ord("S")
    geocentric_km = (seen["observer_au"][first] - earth_positions(seen["mjd_tdb"][first])) * erfa.DAU / 1000
    after, added = list(np.flatnonzero(first)), list(map(_second_line, lines[first], geocentric_km))
    for share, column, text in SPOILED_COPIES:
        for row in np.flatnonzero((rng.random(len(lines)) < share) & ~first):
            after.append(row)
            added.append(lines[row].copy())
            added[-1][column : column + len(text)] = list(text)
    return np.insert(lines, np.array(after, int) + 1, np.reshape(added, (-1, lines.shape[1])), axis=0)
