"""Motion under the Sun and eight planets, integrated by REBOUND."""

import erfa
import numpy as np
import rebound

from benchmarks.simulation.twobody import GM_SUN, elements_of, states_of

# The Sun's mass over each planet's, Mercury to Neptune, moons included.
MASS_RATIOS = (6023600.0, 408523.71, 328900.56, 3098708.0, 1047.3486, 3497.898, 22902.98, 19412.24)
MASSIVE = 1 + len(MASS_RATIOS)

# ERFA's planetary velocities are rough, so integrated planets would stray from the real ones over years.
RESEAT_DAYS = 60.0


class SolarSystem:
    """Massless bodies among the planets. `step_days` trades IAS15 for the much cheaper WHFast."""

    def __init__(self, states: np.ndarray, mjd_tdb: float, step_days: float | None = None) -> None:
        self._simulation = rebound.Simulation()
        self._simulation.G = GM_SUN
        for number, ratio in enumerate((1.0, *MASS_RATIOS)):
            self._simulation.add(m=1 / ratio, x=number)
        for number in range(len(states)):
            self._simulation.add(m=0.0, x=MASSIVE + number)
        self._simulation.N_active = MASSIVE
        if step_days is not None:
            self._simulation.integrator = "whfast"
            self._simulation.dt = step_days
        self._simulation.t = mjd_tdb
        self._all = np.zeros((MASSIVE + len(states), 6))
        self._seat(states)

    def _seat(self, states: np.ndarray) -> None:
        self._seated_mjd = self._simulation.t
        planets = erfa.plan94(erfa.DJM0, self._seated_mjd, np.arange(1, MASSIVE))
        self._all[:] = np.vstack([np.zeros(6), np.hstack([planets["p"], planets["v"]]), states])
        self._simulation.set_serialized_particle_data(xyzvxvyvz=self._all)

    def states_at(self, mjd_tdb: float) -> np.ndarray:
        while True:
            leg_end = float(np.clip(mjd_tdb, self._seated_mjd - RESEAT_DAYS, self._seated_mjd + RESEAT_DAYS))
            self._simulation.integrate(leg_end)
            self._simulation.serialize_particle_data(xyzvxvyvz=self._all)
            states = self._all[MASSIVE:] - self._all[0]
            if leg_end == mjd_tdb:
                return states
            self._seat(states)


def propagate(
    elements: np.ndarray,
    epoch_mjd_tdb: float,
    bodies: np.ndarray,
    mjd_tdb: np.ndarray,
    planets: bool,
    step_days: float | None = None,
) -> np.ndarray:
    """The state of body `bodies[k]`, a row of `elements`, at `mjd_tdb[k]`."""
    if not planets:
        return states_of(elements[bodies], mjd_tdb - epoch_mjd_tdb)
    # The integrator stops only on a grid of times; the Sun alone covers what is left.
    grid_days = step_days or 0.1
    stops = np.rint((mjd_tdb - epoch_mjd_tdb) / grid_days)
    states = np.empty((len(bodies), 6))
    for side in (np.unique(stops[stops >= 0]), np.unique(stops[stops < 0])[::-1]):
        system = SolarSystem(states_of(elements), epoch_mjd_tdb, step_days)
        for stop in side:
            rows = np.flatnonzero(stops == stop)
            states[rows] = system.states_at(epoch_mjd_tdb + stop * grid_days)[bodies[rows]]
    return states_of(elements_of(states), mjd_tdb - epoch_mjd_tdb - stops * grid_days)
