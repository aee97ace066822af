"""What every stage of a search for links shares."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from kilink.execution.runner import Arrays, Runner, Task, Unit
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

    def cut_arcs(self, arcs: ArcSet, pool: np.ndarray) -> Arrays:
        """A unit of arcs, with their own tracklets and those of the pool."""
        members = np.union1d(arcs.rows, pool)
        return {
            **self.cut(members, members[:0]),
            **arcs.renumbered(np.searchsorted(members, arcs.rows)).to_arrays(),
        }

    def gather(self, stage: str, task: Task, units: Iterable[Unit]) -> Iterator[Arrays]:
        for result in self.runner.map(stage, task, units):
            self.progress.advance(int(result["counts"][0]))
            yield result

    def gather_arcs(self, stage: str, task: Task, units: Iterable[Unit]) -> ArcSet:
        return ArcSet.joined(map(ArcSet.from_arrays, self.gather(stage, task, units)))

    def resolve(self, *candidates: ArcSet) -> ArcSet:
        self.progress.begin("resolving conflicts", None, "links")
        fitter = new_fitter(
            self.field.attributables, self.field.background, self.planets, self.bridge_log_odds
        )
        return resolve(fitter, ArcSet.joined(candidates))

    def unexplained(self, links: ArcSet) -> np.ndarray:
        """A mask of the tracklets that no sure link holds."""
        return links.select(are_sure(links.orbits)).owners(len(self.field.rows)) < 0
