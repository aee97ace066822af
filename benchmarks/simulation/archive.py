"""The tracklets of an ITF-like archive: mostly orphans, and a minority of objects seen again."""

from collections.abc import Iterator, Mapping

import numpy as np

from benchmarks.simulation import observing, sky
from benchmarks.simulation.clones import Parents
from benchmarks.simulation.nbody import propagate
from benchmarks.simulation.observer import earth_positions
from benchmarks.simulation.observing import Noise
from benchmarks.simulation.populations import NO_PARENTS, draw_classes, draw_orbits, orbits_towards
from benchmarks.simulation.records import Simulation, numbered_names
from benchmarks.simulation.schedule import PROGRAMMES, draw_schedule, new_moons
from benchmarks.simulation.twobody import states_of

TRACKLETS_PER_YEAR = 133_000
NOISE = Noise(common_arcsec=0.05, outliers=0.01)
MIX = {"mba": 0.945, "neo": 0.015, "trojan": 0.025, "tno": 0.014, "retrograde": 0.001}
NIGHT_SHARES = (0.895, 0.075, 0.018, 0.008, 0.004)  # of objects seen on 1, 2, 3... nights of one apparition
SPURIOUS_SHARE = 0.12  # of those seen once
RETURNING_SHARE = 0.025  # of tracklets: their objects are seen in lunations up to the whole span apart
RETURNING_TRACKLETS = 6.5  # about so many each
STEP_DAYS = 1.0  # WHFast then stays within about 20 km of IAS15 for ten years, in the main belt

_WIDE = np.array([p.station is not None and not p.deep for p in PROGRAMMES])
_DEEP = np.array([p.deep for p in PROGRAMMES])


def _of_programme(field: str, visits: np.ndarray) -> np.ndarray:
    return np.array([getattr(programme, field) for programme in PROGRAMMES])[visits["programme"]]


def _draw_distinct(
    rng: np.random.Generator, weights: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Rows and columns: up to counts[k] different columns of row k, drawn by weight."""
    luck = weights / rng.exponential(size=weights.shape)
    best = np.argsort(-luck, axis=1)[:, : counts.max(initial=0)]
    rows, ranks = np.nonzero(np.arange(best.shape[1]) < counts[:, None])
    possible = luck[rows, best[rows, ranks]] > 0
    return rows[possible], best[rows, ranks][possible]


def _plan(rng: np.random.Generator, visits: np.ndarray) -> np.ndarray:
    """A tracklet in each of `visits`. A deep field has few pointings, and so few distinct times."""
    slots = np.where(_DEEP[visits["programme"]], 2, 20)
    times = visits["mjd_utc"] + 0.004 * rng.integers(-slots, slots + 1)
    tracklets = observing.plan_tracklets(times, visits["station"])
    for number, programme in enumerate(PROGRAMMES):
        rows = np.flatnonzero(visits["programme"] == number)
        counts = rng.choice(programme.exposures, len(rows))
        tracklets["exposures"][rows] = np.where(rng.random(len(rows)) < 0.0025, 1, counts)
        tracklets["span_days"][rows] = programme.span_days * (counts - 1) / (np.mean(programme.exposures) - 1)
    return tracklets


def _directions(rng: np.random.Generator, visits: np.ndarray) -> np.ndarray:
    """Within each field, and crowding towards the ecliptic."""
    one, other = (sky.scattered(rng, visits["centre"], _of_programme("radius_deg", visits)) for _ in "12")
    nearer = np.abs(one @ sky.ECLIPTIC_AXES[2]) < np.abs(other @ sky.ECLIPTIC_AXES[2])
    return np.where((nearer | ~_WIDE[visits["programme"]])[:, None], one, other)


def _revisits(rng: np.random.Generator, first: np.ndarray, visits: np.ndarray) -> tuple[np.ndarray, ...]:
    """Objects and visits. A deep field's objects recur in its run; the rest in the wide surveys."""
    more = rng.choice(len(NIGHT_SHARES), len(first), p=NIGHT_SHARES)
    bodies = np.flatnonzero(more)
    seen = first[bodies, None]
    days = np.abs(visits["mjd_utc"] - seen["mjd_utc"])
    same = visits["programme"] == seen["programme"]
    able = np.where(_DEEP[seen["programme"]], same & (days < 8), _WIDE[visits["programme"]] * (1 + 3 * same))
    weights = able * visits["share"] * (days > 0.6) * np.exp(-days / 10)
    rows, columns = _draw_distinct(rng, weights, more[bodies])
    return bodies[rows], visits[columns]


def _lunation(
    rng: np.random.Generator, schedule: np.ndarray, number: int, total: float, parents: Mapping[str, Parents]
) -> tuple[np.ndarray, np.ndarray]:
    """Tracklets and states of the objects first seen in one lunation. Their motion is two-body."""
    visits = schedule[schedule["lunation"] == number]
    mean_nights = np.dot(NIGHT_SHARES, np.arange(1, len(NIGHT_SHARES) + 1))
    first = np.repeat(visits, rng.poisson(visits["share"] * total / mean_nights))
    count = len(first)
    again, later = _revisits(rng, first, schedule[np.abs(schedule["lunation"] - number) <= 1])
    bodies = np.append(np.arange(count), again)
    tracklets = _plan(rng, np.concatenate([first, later]))

    classes, directions = draw_classes(rng, count, MIX), _directions(rng, first)
    observers = observing.observers_of(tracklets[:count])
    elements = orbits_towards(rng, classes, observers, directions, parents)
    states = states_of(elements[bodies], tracklets["mjd_tdb"] - tracklets["mjd_tdb"][bodies])
    tracklets["class"] = classes[bodies]
    tracklets["object"] = np.char.add(classes[bodies], (number * 100_000 + bodies).astype(str))

    spurious = np.setdiff1d(np.flatnonzero(rng.random(count) < SPURIOUS_SHARE), again)
    tracklets["class"][spurious] = tracklets["object"][spurious] = ""
    states[spurious] = observing.spurious_states(rng, tracklets[spurious], directions[spurious])
    magnitudes = observing.draw_magnitudes(rng, count, _of_programme("limit_magnitude", first))
    tracklets["absolute_magnitude"] = (magnitudes - observing.dimming(states[:count, :3], observers))[bodies]
    return tracklets, states


def _returning(
    rng: np.random.Generator,
    schedule: np.ndarray,
    moons: np.ndarray,
    count: int,
    parents: Mapping[str, Parents],
) -> tuple[np.ndarray, np.ndarray]:
    """Perturbed objects, seen near opposition in two to four lunations, on one to four nights of each."""
    epoch = moons[len(moons) // 2]
    classes = draw_classes(rng, count, MIX)
    elements = draw_orbits(rng, classes, epoch, parents)
    wide = schedule[_WIDE[schedule["programme"]]]
    weights = np.tile(np.bincount(wide["lunation"], wide["share"], len(moons)), (count, 1))
    for number, (moon, earth) in enumerate(zip(moons, earth_positions(moons), strict=True)):
        weights[:, number] *= sky.angle_deg(states_of(elements, moon - epoch)[:, :3] - earth, earth) < 30
    seen, lunations = _draw_distinct(rng, weights, rng.integers(2, 5, count))

    parts = []
    for number in range(len(moons)):
        visits, present = wide[wide["lunation"] == number], seen[lunations == number]
        nights = rng.choice([1, 2, 3, 4], len(present), p=[0.3, 0.3, 0.3, 0.1])
        rows, columns = _draw_distinct(rng, np.tile(visits["share"], (len(present), 1)), nights)
        parts.append((present[rows], visits[columns]))
    bodies, visits = (np.concatenate(part) for part in zip(*parts, strict=True))

    tracklets = _plan(rng, visits)
    tracklets["class"] = classes[bodies]
    tracklets["object"] = np.char.add(np.char.add(classes[bodies], "-"), bodies.astype(str))
    states = propagate(elements, epoch, bodies, tracklets["mjd_tdb"], planets=True, step_days=STEP_DAYS)
    least_dimming = np.full(count, np.inf)
    np.minimum.at(least_dimming, bodies, observing.dimming(states[:, :3], observing.observers_of(tracklets)))
    tracklets["absolute_magnitude"] = (observing.draw_magnitudes(rng, count) - least_dimming)[bodies]
    return tracklets, states


def simulate_archive(
    years: float = 20.0,
    density: float = 1.0,
    seed: int = 0,
    parents: Mapping[str, Parents] = NO_PARENTS,
    noise: Noise = NOISE,
) -> Iterator[Simulation]:
    """A lunation at a time, then the returning objects, whose names have a hyphen."""
    rng = np.random.default_rng(seed)
    schedule, moons, total = draw_schedule(rng, years), new_moons(years), TRACKLETS_PER_YEAR * years * density
    named = 0
    for number in range(len(moons) + 1):
        planets = number == len(moons)
        if planets:
            count = max(1, round(total * RETURNING_SHARE / RETURNING_TRACKLETS))
            tracklets, states = _returning(rng, schedule, moons, count, parents)
        else:
            tracklets, states = _lunation(rng, schedule, number, total * (1 - RETURNING_SHARE), parents)
        order = np.argsort(tracklets["mjd_utc"], kind="stable")
        tracklets["name"][order] = numbered_names(named, len(order))
        named += len(order)
        yield observing.observe(rng, tracklets[order], states[order], noise, planets)
