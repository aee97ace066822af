"""What every stage of a search for links shares."""

from dataclasses import dataclass

import numpy as np

from kilink.execution.runner import Arrays, Runner
from kilink.linking.arcs.arc import new_fitter
from kilink.linking.arcs.arc_set import ArcSet
from kilink.linking.arcs.resolution import resolve
from kilink.linking.arcs.settling import are_sure
from kilink.linking.results import Tally
from kilink.linking.search.field import Field
from kilink.orbits.planets import TABLE_STEP_DAYS, Planets
from kilink.progress import Progress


@dataclass(frozen=True)
class Survey:
    field: Field
    planets: Planets
    bridge_log_odds: float
    runner: Runner
    progress: Progress
    tally: Tally

    def cut(self, members: np.ndarray, core: np.ndarray) -> Arrays:
        """A unit's input, with the planets over its time."""
        unit = self.field.cut(members, core)
        steps = (unit["attributables"]["mjd_tdb"] - self.planets.first_mjd_tdb) / TABLE_STEP_DAYS
        start, stop = max(0, int(steps.min()) - 1), int(steps.max()) + 3
        first_mjd = np.array([self.planets.first_mjd_tdb + start * TABLE_STEP_DAYS])
        return {
            **unit,
            "planets": self.planets.states[start:stop],
            "planets_first_mjd": first_mjd,
            "bridge_log_odds": np.array([self.bridge_log_odds]),
        }

    def resolve(self, *candidates: ArcSet) -> ArcSet:
        self.progress.begin("resolving conflicts", None, "links")
        fitter = new_fitter(
            self.field.attributables, self.field.background, self.planets, self.bridge_log_odds
        )
        return resolve(fitter, ArcSet.joined(candidates))

    def unexplained(self, links: ArcSet) -> np.ndarray:
        """A mask of the tracklets that no sure link holds."""
        return links.select(are_sure(links.orbits)).owners(len(self.field.rows)) < 0
