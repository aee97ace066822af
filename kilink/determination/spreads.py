"""An orbit's 95 % intervals and the probability of each class, from weighted draws or from a covariance."""

from statistics import NormalDist

import numpy as np

from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.determination.walk import even_normals
from kilink.orbits.classes import CLASSES, classes_of
from kilink.orbits.elements import shapes_of
from kilink.orbits.forces import Perturbers
from kilink.orbits.geocentre import EARTH, body_states
from kilink.orbits.table import Orbits, offsets_of
from kilink.orbits.vectors import lengths
from kilink.parameters.evidence import MAGNITUDE_SIGMA
from kilink.parameters.orbits import CONFIDENCE, LINEAR_RANGE_SHARE, LINEAR_SPEED_SHARE, PHASE_LAW_SIGMA

INTERVALS = ("q_au", "e", "i_deg", "absolute_magnitude")
SPREAD = np.dtype([("interval95", "f8", (len(INTERVALS), 2)), ("classes", "f8", len(CLASSES))])
_SIGMAS = NormalDist().inv_cdf(0.5 + 0.5 * CONFIDENCE) * np.array([-1.0, 1.0])
_LIMITS = np.array([[0.0, np.inf], [0.0, np.inf], [0.0, 180.0], [-np.inf, np.inf]])
_Q_E_I = [6, 1, 2]  # among the numbers of `Orbits.elements`
_CLASS_DRAWS, _SURE_SIGMAS = 1000, 4.0


def _photometric_sigma(magnitudes: int | np.ndarray) -> np.ndarray:
    return np.sqrt(MAGNITUDE_SIGMA**2 / np.maximum(1, magnitudes) + PHASE_LAW_SIGMA**2)


def _shortest_interval(values: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    """Of rising values, with the share of the weight up to each."""
    lows = np.arange(shares.searchsorted(1.0 - CONFIDENCE) + 1)
    highs = np.minimum(shares.searchsorted(shares[lows] + CONFIDENCE), len(values) - 1)
    best = (values[highs] - values[lows]).argmin()
    return values[best], values[highs[best]]


def spread_of_draws(draws: np.ndarray, magnitudes: int) -> tuple[np.void, np.ndarray]:
    """And the class of each. Their weights add up to one. `magnitudes` counts the tracklets that have one."""
    spread, (q_au, e, i_deg) = np.zeros(1, SPREAD)[0], shapes_of(draws["free_state"])
    weights, classes = draws["weight"].copy(), classes_of(q_au, e)
    errors = (_photometric_sigma(magnitudes) if magnitudes else np.nan) * even_normals()[: len(draws), 7]
    for k, values in enumerate((q_au, e, i_deg, draws["absolute_magnitude"] + errors)):
        order = values.argsort()
        spread["interval95"][k] = _shortest_interval(values[order], weights[order].cumsum())
    spread["classes"] = np.bincount(classes, weights, len(CLASSES))
    return spread, classes


def _relative_errors(orbits: Orbits, perturbers: Perturbers) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """σ of the place over the distances from the Earth and the Sun, and of the velocity over a circle's."""
    variances, places = orbits.state_covariances.diagonal(0, 1, 2), orbits.entries["state"][:, :3]
    with np.errstate(all="ignore"):  # of a fit that failed
        place_au, speed_au_day = (np.sqrt(variances[:, k : k + 3].sum(axis=1)) for k in (0, 3))
        earths = body_states(perturbers, EARTH, orbits.entries["epoch_mjd_tdb"])
        rho_au, r_au = lengths(places - earths[:, :3]), lengths(places)
        return place_au / rho_au, place_au / r_au, speed_au_day * np.sqrt(r_au / GM)


def are_linear(orbits: Orbits, perturbers: Perturbers) -> np.ndarray:
    """Whether the errors are so small that the valley is straight, and the population even, across them."""
    of_range, _, of_speed = _relative_errors(orbits, perturbers)
    return (of_range < LINEAR_RANGE_SHARE) & (of_speed < LINEAR_SPEED_SHARE)


def _linear_classes(means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """From q and e. Only an orbit whose errors reach a boundary is sampled."""
    classes, sigmas = np.zeros((len(means), len(CLASSES))), np.sqrt(np.abs(covariances.diagonal(0, 1, 2)))
    corners = means[:, None] + _SURE_SIGMAS * sigmas[:, None] * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    at_corners = classes_of(*np.abs(corners.T))
    classes[np.arange(len(means)), at_corners[0]] = 1.0
    if len(split := np.flatnonzero((at_corners != at_corners[0]).any(axis=0))):
        drawn = means[split, None] + even_normals()[:_CLASS_DRAWS, :2] @ offsets_of(covariances[split])
        places = classes_of(*np.abs(drawn.T)) + len(CLASSES) * np.arange(len(split))
        counts = np.bincount(places.ravel(), minlength=len(CLASSES) * len(split))
        classes[split] = counts.reshape(len(split), -1) / _CLASS_DRAWS
    return classes


def linear_spreads(
    orbits: Orbits, elements: np.ndarray, covariances: np.ndarray, nights: np.ndarray, perturbers: Perturbers
) -> np.ndarray:
    """A SPREAD for each orbit, from what `Orbits.elements` gave."""
    spreads, (of_range, of_distance, _) = np.zeros(len(orbits), SPREAD), _relative_errors(orbits, perturbers)
    h_sigmas = np.hypot(_photometric_sigma(nights), 5.0 / np.log(10.0) * (of_range + of_distance))
    means = np.column_stack([elements[:, _Q_E_I], orbits.entries["absolute_magnitude"]])
    sigmas = np.column_stack([np.sqrt(np.abs(covariances.diagonal(0, 1, 2)[:, _Q_E_I])), h_sigmas])
    spreads["interval95"] = np.clip(
        means[..., None] + sigmas[..., None] * _SIGMAS, _LIMITS[:, :1], _LIMITS[:, 1:]
    )
    spreads["classes"] = _linear_classes(means[:, :2], covariances[:, _Q_E_I[:2]][..., _Q_E_I[:2]])
    return spreads


def widen_to_hold(spreads: np.ndarray, elements: np.ndarray, absolute_magnitudes: np.ndarray) -> None:
    """The peak in six dimensions can lie in one element's tail, but its interval should hold it."""
    printed, intervals = np.column_stack([elements[:, _Q_E_I], absolute_magnitudes]), spreads["interval95"]
    intervals[..., 0], intervals[..., 1] = (
        np.minimum(intervals[..., 0], printed),
        np.maximum(intervals[..., 1], printed),
    )
