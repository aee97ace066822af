"""Turns the states of bodies into what a telescope reports."""

from dataclasses import dataclass

import erfa
import numpy as np

from benchmarks.simulation import observer, systematics
from benchmarks.simulation.records import OBSERVATION, TRACKLET, Simulation
from benchmarks.simulation.sky import angle_deg, displaced, length, ra_dec_deg, unit
from benchmarks.simulation.twobody import elements_of, positions_soon, states_of

STATION_NOISE_ARCSEC = {
    **dict.fromkeys(("F51", "F52", "I41", "T09"), 0.12),
    **dict.fromkeys(("W84", "568", "645"), 0.1),
    **dict.fromkeys(("G96", "691"), 0.3),
    **dict.fromkeys(("V00", "705"), 0.2),
    "X05": 0.05,
    "703": 0.6,
}
OTHER_NOISE_ARCSEC = 0.4


@dataclass(frozen=True)
class Noise:
    sigma_arcsec: float | None = None  # of each coordinate of each exposure; None: the station's
    common_arcsec: float = 0.0  # shared by the exposures of a tracklet
    outliers: float = 0.0  # share of tracklets with one exposure 1" to 5" astray
    sigma_magnitude: float = 0.15
    light_curve_magnitude: float = 0.0  # the median range, from minimum to maximum
    station_bias: float = 0.0  # of each coordinate, as a share of the station's random error
    wrong_clocks: float = 0.0  # share of the stations' nights


USUAL_NOISE = Noise()


def plan_tracklets(mjd_utc: np.ndarray, stations: np.ndarray | str) -> np.ndarray:
    """TRACKLET rows with a time and a station, for the caller to complete."""
    tracklets = np.zeros(len(mjd_utc), TRACKLET)
    tracklets["station"] = stations
    tracklets["mjd_utc"] = np.round(mjd_utc, 6)
    tracklets["mjd_tdb"] = observer.to_tdb(tracklets["mjd_utc"])
    return tracklets


def observers_of(tracklets: np.ndarray) -> np.ndarray:
    return observer.observer_positions(tracklets["mjd_utc"], observer.sites(tracklets["station"]))


def dimming(positions: np.ndarray, observers: np.ndarray) -> np.ndarray:
    """V − H in the H, G system, with G = 0.15."""
    sight = positions - observers
    tangent = np.tan(np.radians(angle_deg(positions, sight)) / 2)
    lit = 0.85 * np.exp(-3.33 * tangent**0.63) + 0.15 * np.exp(-1.87 * tangent**1.22)
    return 5 * np.log10(length(positions) * length(sight)) - 2.5 * np.log10(np.maximum(lit, 1e-6))


def draw_magnitudes(rng: np.random.Generator, count: int, limit: np.ndarray | float = 22.0) -> np.ndarray:
    """Most bodies are near the limit."""
    return limit - rng.exponential(1.0, count) % 5


def _lines_of_sight(
    states: np.ndarray, after_days: np.ndarray, observers: np.ndarray, sun_velocities: np.ndarray | float
) -> np.ndarray:
    """From the observer to where the body was when the light left it: astrometric, so with no aberration."""
    light_days = np.zeros(len(states))
    for _ in range(3):
        sight = positions_soon(states, after_days - light_days) - observers
        sight -= light_days[:, None] * sun_velocities
        light_days = length(sight) / erfa.DC
    return sight


def _blur(
    rng: np.random.Generator,
    directions: np.ndarray,
    tracklets: np.ndarray,
    owner: np.ndarray,
    noise: Noise,
    biases: np.ndarray,
) -> np.ndarray:
    count = len(tracklets)
    codes, index = np.unique(tracklets["station"], return_inverse=True)
    sigma = np.array([STATION_NOISE_ARCSEC.get(code, OTHER_NOISE_ARCSEC) for code in codes])[index]
    if noise.sigma_arcsec is not None:
        sigma = np.full(count, noise.sigma_arcsec)
    # Complex numbers: north + i east.
    error = sigma[owner] * (rng.normal(size=(len(owner), 2)) @ [1, 1j])
    error += noise.common_arcsec * (rng.normal(size=(count, 2)) @ [1, 1j])[owner]
    error += (noise.station_bias * sigma * (biases[:, :2] @ [1, 1j]))[owner]
    spoiled = np.flatnonzero(rng.random(count) < noise.outliers)
    exposure = np.searchsorted(owner, spoiled) + rng.integers(tracklets["exposures"][spoiled])
    error[exposure] += rng.uniform(1, 5, len(spoiled)) * np.exp(2j * np.pi * rng.random(len(spoiled)))
    tracklets["has_outlier"][spoiled] = True
    return displaced(directions, np.abs(error) * erfa.DAS2R, np.angle(error))


def observe(
    rng: np.random.Generator, tracklets: np.ndarray, states: np.ndarray, noise: Noise, planets: bool
) -> Simulation:
    """Exposes each planned tracklet, whose body has `states` at its `mjd_tdb`, and fills in the truth."""
    tracklets = tracklets.copy()
    counts = tracklets["exposures"]
    owner = np.repeat(np.arange(len(tracklets)), counts)
    # Whole microdays either side of the middle, so that 80 columns hold the times and their mean exactly.
    half_step_days = np.round(tracklets["span_days"] / np.maximum(counts - 1, 1) / 2, 6)
    half_steps = 2 * (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) - (counts[owner] - 1)
    after_days = half_steps * half_step_days[owner]
    sun = observer.sun_velocities(tracklets["mjd_tdb"]) * planets

    observations = np.zeros(len(owner), OBSERVATION)
    observations["tracklet"] = owner
    observations["mjd_utc"] = tracklets["mjd_utc"][owner] + after_days
    observations["mjd_tdb"] = tracklets["mjd_tdb"][owner] + after_days
    sites = observer.sites(tracklets["station"])[owner]
    observations["observer_au"] = observer.observer_positions(observations["mjd_utc"], sites)
    true_observers = observations["observer_au"]
    if noise.wrong_clocks:
        tracklets["clock_error_s"] = systematics.clock_errors_s(rng, tracklets, noise.wrong_clocks)
        late_days = tracklets["clock_error_s"][owner] / erfa.DAYSEC
        after_days = after_days - late_days
        true_observers = observer.observer_positions(observations["mjd_utc"] - late_days, sites)
    biases = systematics.station_biases(rng, tracklets) if noise.station_bias else np.zeros((len(counts), 3))
    sight = _lines_of_sight(states[owner], after_days, true_observers, sun[owner])
    seen = _blur(rng, unit(sight), tracklets, owner, noise, biases)
    observations["ra_deg"], observations["dec_deg"] = ra_dec_deg(seen)

    observers = observers_of(tracklets)
    magnitudes = tracklets["absolute_magnitude"] + dimming(states[:, :3], observers)
    magnitudes += noise.station_bias * systematics.ZERO_POINT_MAGNITUDE * biases[:, 2]
    observations["magnitude"] = rng.normal(magnitudes[owner], noise.sigma_magnitude)
    if median := noise.light_curve_magnitude:
        observations["magnitude"] += systematics.light_curves(rng, tracklets, observations, median)
    _record_truth(tracklets, states, _lines_of_sight(states, np.zeros(len(states)), observers, sun))
    return Simulation(tracklets, observations)


def _record_truth(tracklets: np.ndarray, states: np.ndarray, sight: np.ndarray) -> None:
    for field in ("range_au", "epoch_mjd_tdb", "elements", "state"):
        tracklets[field] = np.nan
    real = tracklets["object"] != ""
    light_days = length(sight[real]) / erfa.DC
    emitting = states_of(elements_of(states[real]), -light_days)
    tracklets["range_au"][real] = length(sight[real])
    tracklets["epoch_mjd_tdb"][real] = tracklets["mjd_tdb"][real] - light_days
    tracklets["state"][real] = emitting
    tracklets["elements"][real] = elements_of(emitting)


def spurious_states(rng: np.random.Generator, tracklets: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """States that show as a random motion of up to half a degree a day. No body has them."""
    count, range_au = len(tracklets), 2.0
    earth = observer.earth_positions
    earth_velocity = earth(tracklets["mjd_tdb"] + 0.5) - earth(tracklets["mjd_tdb"] - 0.5)
    heading = displaced(directions, np.full(count, np.pi / 2), rng.uniform(0, 2 * np.pi, count))
    motion = np.radians(rng.uniform(0.02, 0.5, (count, 1))) * heading
    return np.hstack([observers_of(tracklets) + range_au * directions, earth_velocity + range_au * motion])
