"""A small survey: the objects of one field, followed over some nights."""

from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks.simulation import observing
from benchmarks.simulation.clones import Parents
from benchmarks.simulation.nbody import propagate
from benchmarks.simulation.observer import earth_positions, local_midnight
from benchmarks.simulation.observing import USUAL_NOISE, Noise
from benchmarks.simulation.populations import NO_PARENTS, USUAL_MIX, draw_classes, orbits_towards
from benchmarks.simulation.records import Simulation, numbered_names
from benchmarks.simulation.sky import angle_deg, direction_of, scattered, unit
from benchmarks.simulation.twobody import states_of
from benchmarks.simulation.visitors import VISITORS, visitor_orbits

LUNATION_DAYS = 29.530588


def lunations(count: int, nights: Sequence[int] = (0, 3, 7), first_mjd: int = 58480) -> list[int]:
    """The same nights of `count` successive lunations, as dates for `simulate_survey`."""
    return [first_mjd + round(month * LUNATION_DAYS) + night for month in range(count) for night in nights]


def simulate_survey(
    objects: int = 100,
    *,
    nights: Sequence[int] = (60570, 60573, 60577, 60583),
    centre_deg: tuple[float, float] | None = None,
    radius_deg: float = 3.0,
    mix: Mapping[str, float] = USUAL_MIX,
    detection: float = 1.0,
    min_elongation_deg: float = 0.0,
    stations: Sequence[str] = ("F51",),
    span_days: float = 0.035,
    exposures: int = 4,
    noise: Noise = USUAL_NOISE,
    spurious: float = 0.0,
    planets: bool = False,
    seed: int = 0,
    parents: Mapping[str, Parents] = NO_PARENTS,
) -> Simulation:
    """Tracklets in order of time.

    On the middle night the objects lie within `radius_deg` of `centre_deg` (RA and Dec; None: opposition).
    On each of `nights` (MJD; one listed twice gives two tracklets), wherever it has gone, an object farther
    than `min_elongation_deg` from the Sun is seen with probability `detection`. Stations take the nights in
    turn. `spurious` is the number of tracklets of no object for each real one. `parents` are orbits to
    clone, from `read_parents`.
    """
    rng = np.random.default_rng(seed)
    night_stations = np.resize(stations, len(nights))
    midnights = local_midnight(np.array(nights), night_stations)
    earths, middle = earth_positions(midnights), len(nights) // 2
    centre = unit(earths[middle]) if centre_deg is None else direction_of(*centre_deg)
    classes = draw_classes(rng, objects, mix)
    directions = scattered(rng, np.tile(centre, (objects, 1)), radius_deg)
    elements, usual = np.empty((objects, 6)), ~np.isin(classes, VISITORS)
    observers = np.tile(earths[middle], (usual.sum(), 1))
    elements[usual] = orbits_towards(rng, classes[usual], observers, directions[usual], parents)
    for kind in np.unique(classes[~usual]):
        elements[classes == kind] = visitor_orbits(rng, kind, directions[classes == kind], midnights[middle])
    dimming = observing.dimming(states_of(elements)[:, :3], earths[middle])
    absolute_magnitudes = observing.draw_magnitudes(rng, objects) - dimming

    night, bodies = np.nonzero(rng.random((len(nights), objects)) < detection)
    sight = states_of(elements[bodies], midnights[night] - midnights[middle])[:, :3] - earths[night]
    dark = angle_deg(sight, -earths[night]) >= min_elongation_deg
    night, bodies, sight = night[dark], bodies[dark], sight[dark]
    # Each spurious tracklet falls near a real one, on its night and about as bright.
    real, copied = len(bodies), rng.choice(len(bodies), round(spurious * len(bodies)))
    night, bodies = np.append(night, night[copied]), np.append(bodies, bodies[copied])

    times = midnights[night] + rng.uniform(-0.1, 0.1, len(night))
    tracklets = observing.plan_tracklets(times, night_stations[night])
    tracklets["class"][:real] = classes[bodies[:real]]
    tracklets["object"][:real] = np.char.add(classes[bodies[:real]], bodies[:real].astype(str))
    tracklets["exposures"], tracklets["span_days"] = exposures, span_days
    tracklets["absolute_magnitude"] = absolute_magnitudes[bodies]
    states = propagate(elements, midnights[middle], bodies, tracklets["mjd_tdb"], planets)
    _make_spurious(rng, tracklets[real:], states[real:], scattered(rng, unit(sight[copied]), radius_deg / 3))

    order = np.argsort(tracklets["mjd_utc"], kind="stable")
    tracklets["name"][order] = numbered_names(0, len(order))
    return observing.observe(rng, tracklets[order], states[order], noise, planets)


def _make_spurious(
    rng: np.random.Generator, tracklets: np.ndarray, states: np.ndarray, directions: np.ndarray
) -> None:
    states[:] = observing.spurious_states(rng, tracklets, directions)
    dimming = observing.dimming(states[:, :3], observing.observers_of(tracklets))
    tracklets["absolute_magnitude"] = observing.draw_magnitudes(rng, len(tracklets)) - dimming
