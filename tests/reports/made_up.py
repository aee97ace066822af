"""Links put together by hand, for cases that the search would not produce on demand."""

import functools

import numpy as np

import kilink
from benchmarks.simulation import simulate_survey
from kilink.determination.results import FIGURES, LinkBlock, describe_orbits
from kilink.fitting.observation_fit import RESIDUAL
from kilink.orbits.elements import Elements, elements_with_partials, state_of
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.table import Orbits
from kilink.reports.link_records import FoundBlock

EPOCH, ORDINARY = 55200.0, Elements(2.5, 0.1, 5.0, 80.0, 70.0, 350.0)
SHARP = 1e-6 * np.eye(6)


def track(folder, days, exposures=None, name=lambda k: f"     trk{k:<4}"):
    """A table with one tracklet on each of `days`. Only the times matter: the position never changes."""
    template = simulate_survey(5).text().splitlines()[-1]
    lines = []
    for k, day in enumerate(days):
        date = str(np.datetime64("2010-01-01") + int(day)).replace("-", " ")
        for exposure in range(exposures[k] if exposures else 3):
            fraction = f"{0.4 + day % 1 + 0.01 * exposure:.6f}"[1:]
            lines.append(f"{name(k)}  C{date}{fraction}{template[32:]}\n")
    (folder / "track.obs").write_text("".join(lines))
    return kilink.read(folder / "track.obs")[0]


def orbit_of(elements, covariance, magnitude=np.nan):
    """`covariance` is that of the elements."""
    state = np.ravel(state_of(elements, EPOCH)[1:])
    to_state = np.linalg.inv(elements_with_partials(np.array([EPOCH]), state[None])[1][0, :6])
    of_state = to_state @ covariance @ to_state.T
    return Orbits.of(EPOCH, state[None], of_state[None], absolute_magnitude=magnitude, last_mjd=EPOCH)


def block_of(tracklets, elements=ORDINARY, covariance=SHARP, orbit=None, same_object_as=(), **changes):
    """A good link of the whole table. `changes` are to its FIGURES."""
    residuals, figures = np.zeros(len(tracklets.observations), RESIDUAL), np.zeros(1, FIGURES)
    residuals["used"], orbit = True, orbit or orbit_of(elements, covariance)
    nights, days = len(set(tracklets.attributables["night"])), np.ptp(tracklets.observations["mjd_utc"])
    for name, value in (
        {"nights": nights, "arc_days": days, "rms_arcsec": 0.1, "chi2": 10.0, "dof": 12} | changes
    ).items():
        figures[name] = value
    describe_orbits(orbit, figures, forces())
    figures["elements"][0, :6] = elements  # to the last digit
    rows, twins = np.arange(len(tracklets)), {0: same_object_as} if same_object_as else {}
    return LinkBlock(orbit, figures, np.array([0, len(rows)]), rows, tracklets.offsets, residuals, twins)


@functools.cache
def forces():
    return tabulate_perturbers(EPOCH, EPOCH + 30.0)


def found_of(tracklets, block):
    return next(iter(FoundBlock(tracklets, np.array([1]), block)))


def link_of(tracklets, **changes):
    return found_of(tracklets, block_of(tracklets, **changes))
