"""The true size of a file's astrometric errors, which its links show, and the odds of an arc under them.

Stations' errors are assumed on the generous side, so that a search loses nothing. But a judge who believes
them is too kind to the near misses, which are mostly coincidence.
"""

import math

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import heavy_tailed
from kilink.fitting.admissible import has_rate
from kilink.fitting.arcs import Arc, ArcSet, Fitter
from kilink.orbits.attributable import have_rates

_TELLING_LINKS = 20  # with so many, the median χ² is good to a sixth


def measure_variance(attributables: np.ndarray, links: ArcSet) -> float:
    """Over the assumed one. It stays near 1 where there are few links."""
    if not len(links):
        return 1.0
    dof = np.add.reduceat(2.0 + 2.0 * have_rates(attributables)[links.rows], links.columns.starts[:-1]) - 6.0
    telling = dof > 4.0
    medians = dof[telling] * (1.0 - 2.0 / (9.0 * dof[telling])) ** 3  # of χ², after Wilson and Hilferty
    ratios = np.append(links.orbits["chi2"][telling] / medians, np.ones(_TELLING_LINKS))
    return float(np.median(ratios) ** (1.0 - _TELLING_LINKS / len(ratios)))


@kernel
def weigh_with_variance(fitter: Fitter, arc: Arc, variance: float) -> None:
    """Just after the arc's fit. The orbit's errors change too, so the population must be summed again."""
    orbit, measurements = arc.orbit, 0.0
    for position in range(arc.size):
        misfit = fitter.scratch[0].misfits[position]
        measurements += 4.0 if has_rate(fitter.attributables[misfit.row]) else 2.0
        for chi2 in (misfit.place_chi2, misfit.motion_chi2):
            orbit.support += heavy_tailed(chi2 / variance, 2.0) - heavy_tailed(chi2, 2.0)
    orbit.support -= 0.5 * (measurements - 6.0) * math.log(variance)
    for i in range(6):
        for j in range(6):
            orbit.offsets[i, j] *= math.sqrt(variance)
