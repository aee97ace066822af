"""Catalogues in MPCORB's columns: some of a simulation's objects, among many that it does not see.

Each orbit has a history of observation, and its error is drawn from the least-squares covariance of that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import erfa
import numpy as np

from benchmarks.simulation import observing
from benchmarks.simulation.nbody import SolarSystem
from benchmarks.simulation.populations import draw_classes, draw_orbits
from benchmarks.simulation.records import Simulation
from benchmarks.simulation.sky import ECLIPTIC_AXES, length, unit
from benchmarks.simulation.twobody import GM_SUN, elements_of, states_of

MIX = {"mba": 0.958, "neo": 0.027, "trojan": 0.011, "tno": 0.004}
ONE_APPARITION_SHARE, ONE_APPARITION_NEOS = 0.09, 0.65
HISTORY_YEARS, NIGHTS, NIGHT_ARCSEC, MAGNITUDE_SIGMA = 25, 12, 0.25, 0.3
_SAMPLE = 20_000  # histories that the unseen objects share
_DIGITS, _LETTERS = (
    "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz",
    "ABCDEFGHJKLMNOPQRSTUVWXYZ",
)

ORBIT = np.dtype(
    [
        ("object", "U18"),  # the simulation's name for it
        ("class", "U10"),
        ("elements", "f8", 6),
        ("absolute_magnitude", "f8"),
        ("uncertainty", "i8"),  # the MPC's U
        ("apparitions", "i8"),
        ("first_mjd", "f8"),
        ("last_mjd", "f8"),
    ]
)


def packed_designation(number: int) -> str:
    rest, letter = divmod(number, 25)
    rest, cycle = divmod(rest, 620)
    year, half_month = divmod(rest, 24)
    return f"K{10 + year}{_LETTERS[half_month]}{_DIGITS[cycle // 10]}{cycle % 10}{_LETTERS[letter]}"


def _earth(mjd: np.ndarray) -> np.ndarray:
    """On a circle, which is enough for the geometry of a history."""
    longitude = np.radians(100.46 + 0.985609 * (mjd - 51544.5))
    return np.column_stack([np.cos(longitude), np.sin(longitude), 0.0 * mjd]) @ ECLIPTIC_AXES


def _opposition_near(elements: np.ndarray, epoch: float, mjd: np.ndarray) -> np.ndarray:
    for _ in range(4):
        (x, y, _), (u, v, _) = (
            ECLIPTIC_AXES @ r.T for r in (states_of(elements, mjd - epoch)[:, :3], _earth(mjd))
        )
        mjd = mjd + np.degrees(np.arctan2(u * y - v * x, u * x + v * y))
    return mjd


def _draw_history(rng: np.random.Generator, orbits: np.ndarray, epoch: float) -> np.ndarray:
    """[night, orbit]. One apparition lasts 3 to 120 days; more are spread over up to HISTORY_YEARS."""
    count = len(orbits)
    once = rng.random(count) < np.where(orbits["class"] == "neo", ONE_APPARITION_NEOS, ONE_APPARITION_SHARE)
    years = rng.uniform(2.0, HISTORY_YEARS - 1.0, count)
    last = epoch - 365.25 * (1.0 + np.where(once, years - 2.0, rng.exponential(2.0, count) % 8.0))
    orbits["apparitions"] = np.where(once, 1, np.clip(rng.binomial(years.astype(int), 0.5), 2, NIGHTS // 2))
    days = np.where(once, 3.0 * 40.0 ** rng.random(count), rng.uniform(5.0, 60.0, count))
    share = (np.arange(NIGHTS)[:, None] % orbits["apparitions"]) / np.maximum(1, orbits["apparitions"] - 1)
    middles = np.array(
        [_opposition_near(orbits["elements"], epoch, last - 365.25 * years * part) for part in share]
    )
    nights = middles + days * np.linspace(-0.5, 0.5, NIGHTS)[:, None]
    orbits["first_mjd"], orbits["last_mjd"] = nights.min(axis=0), nights.max(axis=0)
    return nights


def add_errors(rng: np.random.Generator, orbits: np.ndarray, epoch: float) -> None:
    """Gives true orbits a history, the U that it earns, and an error."""
    nights = _draw_history(rng, orbits, epoch)
    middle = nights.mean(axis=0)
    state = states_of(orbits["elements"], middle - epoch)
    sizes = np.repeat(length(state.reshape(-1, 2, 3)), 3, axis=1)
    probes = [elements_of(state + 1e-7 * sizes * step) for step in np.eye(7, 6, -1)]
    # Twelve nights stand for them all, and a short arc has fewer.
    noise = np.radians(NIGHT_ARCSEC / 3600) * np.sqrt(
        NIGHTS / np.minimum(NIGHTS, 3 + np.ptp(nights, axis=0) / 10)
    )
    normal = np.tile(np.eye(6) / 0.03**2, (len(orbits), 1, 1))  # an orbit that is any vaguer is not published
    for mjd in nights:
        seen = np.stack(
            [unit(states_of(probe, mjd - middle)[:, :3] - _earth(mjd)) for probe in probes], axis=1
        )
        partials = (seen[:, 1:] - seen[:, :1]) / (1e-7 * noise[:, None, None])
        normal += partials @ partials.swapaxes(1, 2)
    weights, axes = np.linalg.eigh(normal)
    offsets = axes / np.sqrt(np.maximum(weights, 1.0 / 0.03**2))[:, None]
    motions = np.array([np.degrees(np.sqrt(GM_SUN / probe[:, 0] ** 3)) for probe in probes]).T
    sigma_motion = length(np.einsum("ni,nij->nj", (motions[:, 1:] - motions[:, :1]) / 1e-7, offsets))
    runoff_arcsec = 3.0 * 3600.0 * 3652.5 * sigma_motion  # the MPC allows three times the formal error
    orbits["uncertainty"] = np.clip(np.floor(np.log(runoff_arcsec) / (np.log(648_000) / 9)) + 1, 0, 9)
    wrong = elements_of(
        state + sizes * np.einsum("nij,nj->ni", offsets, rng.standard_normal((len(orbits), 6)))
    )
    wrong[:, 5] += np.degrees(np.sqrt(GM_SUN / np.abs(wrong[:, 0]) ** 3)) * (epoch - middle)
    orbits["elements"] = wrong
    orbits["absolute_magnitude"] += rng.normal(0.0, MAGNITUDE_SIGMA, len(orbits))


def true_orbits(tracklets: np.ndarray, epoch: float, step_days: float | None = None) -> np.ndarray:
    """Of the objects of some TRACKLETs, from the last of each; carried to the epoch among the planets."""
    last = tracklets[np.argsort(-tracklets["mjd_tdb"])]
    last = last[np.unique(last["object"], return_index=True)[1]]
    orbits, days = np.zeros(len(last), ORBIT), np.rint(10.0 * last["epoch_mjd_tdb"]) / 10.0
    states = states_of(last["elements"], days - last["epoch_mjd_tdb"])
    meeting = np.full(len(last), epoch) - 30.0 * np.trunc((epoch - days) / 30.0)
    for day in np.unique(days):  # to the end of the month, and from there together
        rows = days == day
        states[rows] = SolarSystem(states[rows], day, step_days).states_at(meeting[rows][0])
    for day in np.unique(meeting):
        states[meeting == day] = SolarSystem(states[meeting == day], day, step_days).states_at(epoch)
    orbits["elements"] = elements_of(states)
    for name in ("object", "class", "absolute_magnitude"):
        orbits[name] = last[name]
    return orbits


def unseen_orbits(rng: np.random.Generator, count: int, epoch: float) -> np.ndarray:
    """They copy a sample's shapes, brightness and histories, and are turned and phased at random."""
    sample = np.zeros(min(count, _SAMPLE), ORBIT)
    sample["class"] = draw_classes(rng, len(sample), MIX)
    sample["elements"] = draw_orbits(rng, sample["class"], epoch)
    places = states_of(sample["elements"])[:, :3]
    sample["absolute_magnitude"] = observing.draw_magnitudes(rng, len(sample)) - observing.dimming(
        places, 0.8 * unit(places)
    )
    add_errors(rng, sample, epoch)
    orbits = rng.choice(sample[sample["elements"][:, 1] < 1.0], count)
    turned = orbits["elements"][:, 3:]
    longitudes, turned[:] = turned.sum(axis=1), rng.uniform(0.0, 360.0, turned.shape)
    turned[:, 2] += np.where(
        orbits["class"] == "trojan", longitudes - turned.sum(axis=1) + rng.normal(0, 3, count), 0
    )
    return orbits


@dataclass(frozen=True)
class Catalogue:
    orbits: np.ndarray  # ORBIT; row k has packed_designation(k)
    epoch: float  # a whole MJD

    @staticmethod
    def of(
        parts: Iterable[Simulation],
        epoch: float,
        size: int,
        share: float,
        seed: int = 0,
        step_days: float | None = None,
    ) -> "Catalogue":
        """`share` of the objects are in it, and unseen ones make up its `size`."""
        rng, known = np.random.default_rng([seed, 1]), []
        for part in parts:
            names = np.setdiff1d(part.tracklets["object"], [""])
            chosen = np.isin(part.tracklets["object"], names[rng.random(len(names)) < share])
            if chosen.any():
                orbits = true_orbits(part.tracklets[chosen], epoch, step_days)
                known.append(orbits[orbits["elements"][:, 1] < 1.0])  # Jupiter may have thrown one out
                add_errors(rng, known[-1], epoch)
        orbits = np.concatenate(known)
        orbits = orbits[orbits["elements"][:, 1] < 1.0]
        if size > len(orbits):
            orbits = np.concatenate([orbits, unseen_orbits(rng, size - len(orbits), epoch)])
        return Catalogue(orbits[rng.permutation(len(orbits))], epoch)

    def designations(self) -> dict[str, str]:
        """By the simulation's names."""
        rows = np.flatnonzero(self.orbits["object"] != "")
        return dict(
            zip(self.orbits["object"][rows].tolist(), map(packed_designation, rows.tolist()), strict=True)
        )

    def lines(self) -> Iterator[str]:
        year, month, day, _ = erfa.jd2cal(erfa.DJM0, self.epoch)
        epoch = f"{_DIGITS[year // 100]}{year % 100:02}{_DIGITS[month]}{_DIGITS[day]}"
        for start in range(0, len(self.orbits), _SAMPLE):
            orbits = self.orbits[start : start + _SAMPLE]
            first_years, (years, months, days, _) = (
                erfa.jd2cal(erfa.DJM0, orbits["first_mjd"])[0],
                erfa.jd2cal(erfa.DJM0, orbits["last_mjd"]),
            )
            columns = [
                orbits[name] for name in ("elements", "absolute_magnitude", "uncertainty", "apparitions")
            ]
            columns += [
                orbits["last_mjd"] - orbits["first_mjd"],
                first_years,
                10_000 * years + 100 * months + days,
            ]
            for number, row in enumerate(zip(*(column.tolist() for column in columns), strict=True), start):
                (a, e, tilt, node, peri, mean), magnitude, uncertainty, apparitions, arc_days, first, last = (
                    row
                )
                arc = f"{first}-{last // 10_000}" if apparitions > 1 else f"{arc_days:4.0f} days"
                yield (
                    f"{packed_designation(number)} {magnitude:5.2f}  0.15 {epoch} {mean % 360:9.5f}  "
                    f"{peri:9.5f}  {node:9.5f}  {tilt:9.5f}  {e:9.7f} {0.9856076686 / a**1.5:11.8f} "
                    + f"{a:11.7f}"[:11]
                    + f"  {uncertainty:<18}{apparitions:3} {arc:67}{last}\n"
                )


def half_a_period_on(line: str) -> str:
    """A control, in which every match is false."""
    return f"{line[:26]}{(float(line[26:35]) + 180.0) % 360.0:9.5f}{line[35:]}"
