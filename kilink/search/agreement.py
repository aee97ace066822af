"""Finds two leads of a pair that one orbit meets.

On two-body orbits, a lead's place on the manifold is so vague that some other lead is always near. With the
planets it is a thousand times smaller in area, and few agree by chance.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import TWO_PI
from kilink.evidence.detection import log_prior, step_band
from kilink.evidence.redetection import Odds
from kilink.fitting.arcs import Columns
from kilink.orbits.attributable import Attributable
from kilink.orbits.forces import Perturbers
from kilink.orbits.integrator import put_state
from kilink.orbits.swarm import SWARM, SWARM_LANES, Swarm, carry_swarm
from kilink.orbits.vectors import lane_vector, set_lane, vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import APPARITION_DAYS, MOST_LEADS
from kilink.parameters.manifolds import (
    AGREEING_CHI2,
    AGREEING_DOF,
    AGREEING_LOG_ODDS,
    BEND,
    LEAST_AGREEING_ODDS,
    LONGEST_STEP_SIGMAS,
    NEWTON_STEPS,
    PHASE_OVER_HEIGHT,
    PLACE_ERROR_RAD,
    SWARM_ERROR_RAD,
    SWARM_STEP_DAYS,
    THICKNESS_SHARE,
    VAGUEST_LEAD_SIGMAS,
)
from kilink.search.conics import Miss, conic_of, lead_over, miss_of
from kilink.search.lanes import within_a_turn
from kilink.search.manifold import Manifold, state_on
from kilink.search.manifold_leads import Lead
from kilink.search.momentum_index import GAUSS_RAD_DAY

_PROBE_SIGMAS = 1e-3
_LEADS_A_SWARM = SWARM_LANES // 3  # each has its own orbit, and a probe in each coordinate

AGREEMENT = np.dtype([("pair", "i8"), ("rows", "i8", 4), ("log_odds", "f8"), ("state", "f8", 6)])


class _Sharpener(NamedTuple):
    attributables: np.ndarray
    perturbers: Perturbers
    giants: np.ndarray
    swarm: np.ndarray


@inlined
def _error_rad(manifold: Manifold) -> float:
    """Of the plane in another year, at a given place on the manifold."""
    return math.hypot(SWARM_ERROR_RAD, THICKNESS_SHARE * manifold.thickness)


@inlined
def _miss_in(swarm: Swarm, lane: int, seen: Attributable) -> Miss:
    conic = conic_of(lane_vector(swarm.r, lane), lane_vector(swarm.v, lane))
    return miss_of(conic, vector_at(seen.direction), vector_at(seen.observer_au), 0.0)


@kernel
def _step(swarm: Swarm, lane: int, seen: Attributable, error_rad: float, lead: Lead) -> None:
    """Newton's, towards the orbit that passes through the tracklet's place."""
    a, b, c = _miss_in(swarm, lane, seen), _miss_in(swarm, lane + 1, seen), _miss_in(swarm, lane + 2, seen)
    unit_au, unit_rad = error_rad * a.distance, error_rad * PHASE_OVER_HEIGHT
    height, ahead = a.height / unit_au, within_a_turn(a.anomaly - a.turned) / unit_rad
    rise_x, rise_y = (b.height - a.height) / unit_au, (c.height - a.height) / unit_au
    gain_x, gain_y = lead_over(b, a) / unit_rad, lead_over(c, a) / unit_rad
    inverse = _PROBE_SIGMAS / (rise_x * gain_y - rise_y * gain_x)
    dx, dy = inverse * (rise_y * ahead - gain_y * height), inverse * (gain_x * height - rise_x * ahead)
    xx, yy = inverse**2 * (rise_y**2 + gain_y**2), inverse**2 * (rise_x**2 + gain_x**2)
    share, bent = min(1.0, LONGEST_STEP_SIGMAS / math.hypot(dx, dy)), BEND * (xx + yy + dx * dx + dy * dy)
    lead.at[0], lead.at[1] = lead.at[0] + share * dx, lead.at[1] + share * dy
    lead.covariance[0], lead.covariance[2] = xx + bent * bent, yy + bent * bent
    lead.covariance[1] = -(inverse**2) * (rise_x * rise_y + gain_x * gain_y)


@kernel
def _sharpen_swarm(tools: _Sharpener, manifold: Manifold, epoch_mjd_tdb: float, leads: np.ndarray) -> None:
    """They are all before the epoch, or all after."""
    swarm, days = tools.swarm[0], 0.0
    for _ in range(NEWTON_STEPS):
        for lane in range(SWARM_LANES):
            lead, probe = leads[min(lane // 3, len(leads) - 1)], lane % 3
            r, v = state_on(
                manifold, lead.at[0] + _PROBE_SIGMAS * (probe == 1), lead.at[1] + _PROBE_SIGMAS * (probe == 2)
            )
            days = tools.attributables[lead.row].mjd_tdb - epoch_mjd_tdb
            set_lane(swarm.r, lane, r)
            set_lane(swarm.v, lane, v / GAUSS_RAD_DAY)
            swarm.time[lane] = days * GAUSS_RAD_DAY
        carry_swarm(
            swarm, epoch_mjd_tdb, math.copysign(SWARM_STEP_DAYS, days), tools.perturbers, tools.giants
        )
        for k, lead in enumerate(leads):
            _step(swarm, 3 * k, tools.attributables[lead.row], _error_rad(manifold), lead)


@kernel
def _sharpen(tools: _Sharpener, pairs: Columns, manifolds: np.ndarray, leads: np.ndarray) -> None:
    start = 0
    while start < len(leads):
        pair, stop = leads[start].pair, start + 1
        own = pairs.rows[pairs.starts[pair]]
        while (
            stop < min(len(leads), start + _LEADS_A_SWARM)
            and leads[stop].pair == pair
            and (leads[stop].row < own) == (leads[start].row < own)
        ):
            stop += 1
        _sharpen_swarm(tools, manifolds[pair], pairs.orbits[pair].epoch_mjd_tdb, leads[start:stop])
        start = stop


def sharpened(
    attributables: np.ndarray,
    perturbers: Perturbers,
    pairs: Columns,
    manifolds: np.ndarray,
    leads: np.ndarray,
) -> np.ndarray:
    """The LEADs with the planets, by pair. Those whose steps failed are left out."""
    leads = leads.take(np.lexsort((leads["row"], leads["pair"])))
    _sharpen(
        _Sharpener(attributables, perturbers, np.argsort(perturbers.gms)[-2:], np.zeros(1, SWARM)),
        pairs,
        manifolds,
        leads,
    )
    return leads.take(np.flatnonzero(leads["covariance"][:, ::2].sum(axis=1) < VAGUEST_LEAD_SIGMAS**2))


@inlined
def _own_log_odds(odds: Odds, first: int, second: int) -> float:
    """About those of two tracklets of one apparition as a body of their own, or as coincidence."""
    a, b = odds.attributables[first], odds.attributables[second]
    variance, days = a.rate_cov_rad2_day2[0] + b.rate_cov_rad2_day2[0], b.mjd_tdb - a.mjd_tdb
    share = math.exp(odds.shares[0].steps[step_band(days)] + odds.shares[0].seen[0])
    return math.log1p(share / (odds.background[second].density * (TWO_PI * variance * days) ** 2))


@inlined
def _are_near(a: Lead, b: Lead) -> bool:
    xx, xy, yy = (
        a.covariance[0] + b.covariance[0],
        a.covariance[1] + b.covariance[1],
        a.covariance[2] + b.covariance[2],
    )
    dx, dy = b.at[0] - a.at[0], b.at[1] - a.at[1]
    return yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy < AGREEING_CHI2 * (xx * yy - xy * xy)


@kernel
def _weigh(odds: Odds, manifold: Manifold, own: np.ndarray, a: Lead, b: Lead, agreement: np.void) -> bool:
    """`own` are the pair's rows. Within an apparition, the errors of two leads are mostly the same."""
    first, second = min(a.row, b.row), max(a.row, b.row)
    days = odds.attributables[second].mjd_tdb - odds.attributables[first].mjd_tdb
    apart = min(1.0, (days / APPARITION_DAYS) ** 2 + (PLACE_ERROR_RAD / _error_rad(manifold)) ** 2)
    xx, xy, yy = (
        apart * (a.covariance[0] + b.covariance[0]),
        apart * (a.covariance[1] + b.covariance[1]),
        apart * (a.covariance[2] + b.covariance[2]),
    )
    dx, dy, determinant = b.at[0] - a.at[0], b.at[1] - a.at[1], xx * yy - xy * xy
    pull_x, pull_y = (yy * dx - xy * dy) / determinant, (xx * dy - xy * dx) / determinant
    chi2 = dx * pull_x + dy * pull_y
    spread = TWO_PI * math.sqrt(determinant) * max(a.density, b.density)
    if not (
        chi2 < AGREEING_CHI2 and days > SAME_NIGHT_DAYS and a.odds * b.odds > LEAST_AGREEING_ODDS * spread
    ):
        return False
    x = a.at[0] + apart * (a.covariance[0] * pull_x + a.covariance[1] * pull_y)
    y = a.at[1] + apart * (a.covariance[1] * pull_x + a.covariance[2] * pull_y)
    rows = agreement["rows"]
    rows[0], rows[1], rows[2], rows[3] = own[0], own[1], first, second
    for k in (2, 1, 3, 2):  # each lead passes the pair, if it is earlier
        if rows[k] < rows[k - 1]:
            rows[k], rows[k - 1] = rows[k - 1], rows[k]
    log_odds = math.log(a.likelihood * b.likelihood / spread) - (0.5 * AGREEING_DOF + 1.0) * math.log1p(
        chi2 / AGREEING_DOF
    )
    log_odds += log_prior(odds.shares, odds.attributables, odds.background, rows)
    log_odds -= log_prior(odds.shares, odds.attributables, odds.background, own)
    agreement["log_odds"] = log_odds - (
        _own_log_odds(odds, first, second) if days <= APPARITION_DAYS else 0.0
    )
    r, v = state_on(manifold, x, y)
    put_state(r, v, agreement["state"])
    return agreement["log_odds"] > AGREEING_LOG_ODDS


@kernel
def _find(odds: Odds, pairs: Columns, manifolds: np.ndarray, leads: np.ndarray, found: np.ndarray) -> int:
    """Each pair's row of `found` ends with scratch. Counts the agreements that had no room."""
    dropped = 0
    for k in range(len(leads)):
        a, pair = leads[k], leads[k].pair
        own, best = pairs.rows[pairs.starts[pair] : pairs.starts[pair + 1]], found[pair]
        for other in range(k + 1, len(leads)):
            b = leads[other]
            if b.pair != pair:
                break
            if _are_near(a, b) and _weigh(odds, manifolds[pair], own, a, b, best[MOST_LEADS]):
                worst = 0
                for j in range(MOST_LEADS + 1):
                    worst = j if best[j].log_odds < best[worst].log_odds else worst
                dropped += best[worst].log_odds > AGREEING_LOG_ODDS
                best[worst] = best[MOST_LEADS]
    return dropped


def agreements_among(
    odds: Odds, pairs: Columns, manifolds: np.ndarray, leads: np.ndarray
) -> tuple[np.ndarray, int]:
    """Each pair's best AGREEMENTs among sharpened leads, the likeliest first. Also counts the others."""
    found = np.zeros((len(manifolds), MOST_LEADS + 1), AGREEMENT)
    found["log_odds"] = -np.inf
    dropped = _find(odds, pairs, manifolds, leads, found)
    found["pair"] = np.arange(len(manifolds))[:, None]
    found = found[:, :-1][found["log_odds"][:, :-1] > AGREEING_LOG_ODDS]
    return found[np.lexsort((-found["log_odds"], found["pair"]))], dropped
