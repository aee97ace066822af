"""Links put together by hand, for cases that the search would not produce on demand."""

import dataclasses

import numpy as np
from kilink.linking.results import FittedOrbit, Link, LinkBlock

import kilink
from benchmarks.simulation import simulate_survey
from kilink.fitting.observation_fit import RESIDUAL
from kilink.orbits.elements import Elements, elements_with_partials, state_of
from kilink.orbits.forces import RecoilLaw
from kilink.reports.link_records import FoundBlock

EPOCH, ORDINARY = 55200.0, Elements(2.5, 0.1, 5.0, 80.0, 70.0, 350.0)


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


def orbit_of(elements, covariance):
    """`covariance` is that of the elements."""
    state = np.ravel(state_of(elements, EPOCH)[1:])
    (values,), (partials,) = elements_with_partials(np.array([EPOCH]), state[None])
    to_state = np.linalg.inv(partials[:6])
    of_state = to_state @ covariance @ to_state.T
    of_all = partials @ of_state @ partials.T
    return FittedOrbit(EPOCH, elements, *values[6:].tolist(), of_all, False, state, of_state, RecoilLaw.NONE)


def link_of(tracklets, **changes):
    """A good link of the whole table."""
    residuals = np.zeros(len(tracklets.observations), RESIDUAL)
    residuals["used"] = True
    link = Link(
        tracklets=np.arange(len(tracklets)),
        nights=len(set(tracklets.attributables["night"])),
        arc_days=np.ptp(tracklets.observations["mjd_utc"]),
        rms_arcsec=0.1,
        chi2=10.0,
        dof=12,
        orbit=orbit_of(changes.pop("elements", ORDINARY), changes.pop("covariance", 1e-6 * np.eye(6))),
        absolute_magnitude=np.nan,
        chance=0.0,
        close_rival=False,
        residuals=residuals,
    )
    link = dataclasses.replace(link, **changes)
    return found_of(tracklets, link)


def found_of(tracklets, link):
    return next(iter(FoundBlock(tracklets, np.array([1]), LinkBlock.of([link]))))
