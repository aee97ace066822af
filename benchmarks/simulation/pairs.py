"""Objects seen on exactly two nights."""

import numpy as np

from benchmarks.simulation import observing
from benchmarks.simulation.nbody import propagate
from benchmarks.simulation.observer import earth_positions, local_midnight
from benchmarks.simulation.observing import USUAL_NOISE, Noise
from benchmarks.simulation.populations import NEAREST_AU, draw_orbits
from benchmarks.simulation.records import Simulation, numbered_names
from benchmarks.simulation.sky import angle_deg, length, unit
from benchmarks.simulation.twobody import states_of
from benchmarks.simulation.visitors import VISITORS, visitor_orbits

MIN_ELONGATION_DEG = 70.0
NEAREST_VISITOR_AU = 0.002
FARTHEST_AU = {"neo": 1.0, "retrograde": 6.0}  # on the first night: farther ones are rarely found


def _observable(elements: np.ndarray, kind: str, mjd: float, gap_days: float) -> np.ndarray:
    earths = earth_positions(np.array([mjd, mjd + gap_days]))
    sights = np.stack([states_of(elements), states_of(elements, gap_days)], axis=1)[..., :3] - earths
    nearest_au = NEAREST_VISITOR_AU if kind in VISITORS else NEAREST_AU
    dark = (angle_deg(sights, -earths) > MIN_ELONGATION_DEG) & (length(sights) > nearest_au)
    return elements[dark.all(axis=1) & (length(sights[:, 0]) < FARTHEST_AU.get(kind, np.inf))]


def _night_and_orbits(
    rng: np.random.Generator, count: int, kind: str, earliest_mjd: float, gap_days: float
) -> tuple[float, np.ndarray]:
    """Waits for a night with enough to see: at some gaps both Trojan clouds are up on few dates."""
    for mjd in earliest_mjd + np.arange(0, 400, 10):
        if kind in VISITORS:
            elements = visitor_orbits(rng, kind, unit(rng.normal(size=(100 * count + 1000, 3))), mjd)
        else:
            elements = draw_orbits(rng, np.full(100 * count + 1000, kind), mjd)
        found = _observable(elements, kind, mjd, gap_days)
        if len(found) >= count:
            return mjd, found[:count]
    raise ValueError(f"too few of class {kind} are in the night sky on two dates {gap_days} days apart")


def simulate_pairs(
    count: int,
    kind: str = "mba",
    *,
    gap_days: float = 10.0,
    span_days: float = 0.035,
    exposures: int = 4,
    noise: Noise = USUAL_NOISE,
    planets: bool = False,
    stations: tuple[str, str] = ("F51", "F51"),
    first_night_mjd: int = 60570,
    seed: int = 0,
) -> Simulation:
    """Object k has the tracklets in rows 2k and 2k + 1, named a00000k and b00000k, exactly `gap_days` apart.

    Objects are all over the night sky; the horizon is ignored.
    """
    rng = np.random.default_rng(seed)
    midnight = float(local_midnight(np.array([first_night_mjd]), np.array(stations[:1]))[0])
    midnight, elements = _night_and_orbits(rng, count, kind, midnight, gap_days)
    times = midnight + rng.uniform(-0.1, 0.1, (count, 1)) + [0.0, gap_days]
    bodies = np.repeat(np.arange(count), 2)

    tracklets = observing.plan_tracklets(times.ravel(), np.tile(stations, count))
    tracklets["name"][0::2], tracklets["name"][1::2] = (numbered_names(0, count, letter) for letter in "ab")
    tracklets["class"], tracklets["object"] = kind, np.char.add(kind, bodies.astype(str))
    tracklets["exposures"], tracklets["span_days"] = exposures, span_days
    states = propagate(elements, midnight, bodies, tracklets["mjd_tdb"], planets)
    dimming = observing.dimming(states[::2, :3], observing.observers_of(tracklets[::2]))
    tracklets["absolute_magnitude"] = (observing.draw_magnitudes(rng, count) - dimming)[bodies]
    return observing.observe(rng, tracklets, states, noise, planets)
