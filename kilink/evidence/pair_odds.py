"""The odds that an accepted pair is one body, and those of its rivals."""

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import ARCSEC_RAD
from kilink.evidence.background import brightness_odds
from kilink.evidence.expectation import attributable_density
from kilink.evidence.verdicts import JudgedPair, Verdict
from kilink.orbits.appearance import dimming
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.vectors import norm
from kilink.parameters.evidence import BAND_STARTS_DAYS

_CERTAIN = 1e30  # keeps sums finite


@inlined
def band_of(gap_days: float) -> int:
    band = 0
    for start in BAND_STARTS_DAYS[1:]:
        band += gap_days >= start
    return band


@inlined
def absolute_magnitude(attributable: Attributable, rho: float) -> float:
    seen = sighting_of(attributable)
    return attributable.magnitude - dimming(seen.q + rho * seen.e, rho * seen.e)


@inlined
def _could_be_one_body(b: Attributable, c: Attributable, rho: float) -> bool:
    """Two tracklets of a night on one track do not compete. Parallax and curvature blur the track."""
    first, second = sighting_of(b), sighting_of(c)
    days = second.t - first.t
    miss = norm(second.e - first.e - 0.5 * days * (first.e_dot + second.e_dot))
    parallax = norm(second.q - first.q - 0.5 * days * (first.q_dot + second.q_dot)) / rho
    drift_rad_day = 30.0 * ARCSEC_RAD + 0.02 * norm(first.e_dot)
    return miss < 3.0 * ARCSEC_RAD + 2.0 * parallax + drift_rad_day * abs(days)


@kernel
def _evidence(attributables: np.ndarray, background: np.ndarray, pair: JudgedPair, density: float) -> float:
    first = absolute_magnitude(attributables[pair.a], pair.minima[0].rho1_au)
    second = absolute_magnitude(attributables[pair.b], pair.minima[0].rho2_au)
    return density / background[pair.b].density * brightness_odds(second - first, 1, background[pair.b])


@kernel
def weigh(
    attributables: np.ndarray, background: np.ndarray, pairs: np.ndarray, densities: np.ndarray
) -> None:
    """Turn the model's density of each pair into its likelihood as one body over that as two."""
    row, expected = -1, 1.0
    for k, pair in enumerate(pairs):
        evidence = 0.0
        if pair.verdict == Verdict.ACCEPT.value:
            if pair.a != row:
                row, expected = pair.a, attributable_density(attributables[pair.a])
            evidence = _evidence(attributables, background, pair, densities[k] / expected)
        densities[k] = min(evidence, _CERTAIN) if evidence > 0.0 else 0.0


@kernel
def _rivals_evidence(attributables: np.ndarray, pairs: np.ndarray, evidence: np.ndarray, k: int) -> float:
    """Of the first tracklet's other partners on that night."""
    partner, total = attributables[pairs[k].b], 0.0
    for step in (-1, 1):
        other = k + step
        while 0 <= other < len(pairs) and pairs[other].a == pairs[k].a:
            rival = attributables[pairs[other].b]
            if abs(rival.mjd_tdb - partner.mjd_tdb) > 0.5:
                break
            if evidence[other] > 0.0 and not _could_be_one_body(partner, rival, pairs[k].minima[0].rho2_au):
                total += evidence[other]
            other += step
    return total


@kernel
def _write_rivals(
    attributables: np.ndarray, pairs: np.ndarray, evidence: np.ndarray, rivals: np.ndarray
) -> None:
    for k in range(len(pairs)):
        rivals[k] = _rivals_evidence(attributables, pairs, evidence, k) if evidence[k] > 0.0 else 0.0


def log_odds_against(
    attributables: np.ndarray, pairs: np.ndarray, evidence: np.ndarray, report_odds: np.ndarray
) -> np.ndarray:
    """On each night, a tracklet's body was not reported or is another of its partners. NaN unless accepted.

    `pairs` are sorted by rows, and `report_odds` are by band of gap.
    """
    mjd, rivals = attributables["mjd_tdb"], np.empty(len(pairs))
    _write_rivals(attributables, pairs, evidence, rivals)
    missed = 1.0 / report_odds[np.digitize(mjd[pairs["b"]] - mjd[pairs["a"]], BAND_STARTS_DAYS[1:])]
    with np.errstate(divide="ignore", invalid="ignore"):
        against = np.log([missed, np.maximum(rivals, np.finfo(float).tiny)]) - np.log(evidence)
    return np.where(pairs["verdict"] == Verdict.ACCEPT, against, np.nan)
