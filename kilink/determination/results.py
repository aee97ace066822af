"""Links, as `link` and `fit` return them. Tracklets are named by their row in the table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kilink.astrometry.ordering import concatenated, reordered
from kilink.determination.impacts import IMPACT, impacts_of
from kilink.determination.spreads import SPREAD, linear_spreads
from kilink.orbits.forces import Perturbers
from kilink.orbits.geocentre import EARTH, body_states
from kilink.orbits.moid import earth_moids_au
from kilink.orbits.table import Orbits

# The numbers that are printed of a link, besides its row of `Orbits`.
FIGURES = np.dtype(
    [
        *((name, "i8") for name in ("nights", "dof")),
        *((name, "f8") for name in ("arc_days", "chi2", "moid_au")),
        ("rms_arcsec", "f8"),  # per coordinate, over the observations used
        ("chance", "f8"),  # NaN where the user grouped the tracklets
        ("close_rival", "?"),
        ("perturbed", "?"),  # the fit includes more than the Sun's pull
        ("elements", "f8", 8),  # they end with q and the time of perihelion
        ("covariance", "f8", (8, 8)),
        ("spread", SPREAD),
        ("impact", IMPACT),
    ],
    align=True,
)


def describe_orbits(orbits: Orbits, figures: np.ndarray, perturbers: Perturbers) -> None:
    """Fill the figures that follow from the orbits and the nights. The spreads are linear."""
    figures["elements"], figures["covariance"] = elements = orbits.elements()
    figures["spread"] = linear_spreads(orbits, *elements, figures["nights"], perturbers)
    earths = body_states(perturbers, EARTH, orbits.entries["epoch_mjd_tdb"])
    figures["moid_au"], figures["impact"] = (
        earth_moids_au(orbits.entries["state"], earths),
        impacts_of(orbits, perturbers),
    )


class RivalKind(IntEnum):
    WITHOUT = 0  # these tracklets are coincidence
    SEPARATE = 1  # they are another body
    SWAP = 2  # those in the link change places with the others
    OTHER_LINK = 3  # they are one body, which takes some of the link's


class Rival(NamedTuple):
    """The likeliest account in which a link is not one body."""

    kind: RivalKind
    tracklets: tuple[str, ...]
    chance: float


class Link(NamedTuple):
    """The tracklets of one object."""

    tracklets: np.ndarray  # rows, in order of time
    standing: np.ndarray  # those of them that the orbit fits
    residuals: np.ndarray  # RESIDUAL, observed minus computed, tracklet after tracklet


@dataclass(frozen=True)
class LinkBlock:
    """Consecutive links, as columns. Iterating gives each as a Link."""

    orbits: Orbits
    figures: np.ndarray  # FIGURES
    starts: np.ndarray  # link k has rows[starts[k]:starts[k + 1]]
    rows: np.ndarray
    offsets: np.ndarray  # where each tracklet's residuals start
    residuals: np.ndarray
    # By position: links that are probably the same object, though no orbit joins them.
    same_object_as: dict[int, tuple[int, ...]] = field(default_factory=dict)
    rivals: dict[int, Rival] = field(default_factory=dict)  # by position: the close ones

    def __len__(self) -> int:
        return len(self.figures)

    def __iter__(self) -> Iterator[Link]:
        for first, stop in pairwise(self.starts.tolist()):
            rows, residuals = self.rows[first:stop], self.residuals[self.offsets[first] : self.offsets[stop]]
            yield Link(rows, rows[self.standing[first:stop]], residuals)

    @cached_property
    def standing(self) -> np.ndarray:
        return are_standing(self.residuals, self.offsets)

    @property
    def standing_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """`starts` and `rows`, without the tracklets that were set aside."""
        return np.append(0, np.cumsum(self.standing))[self.starts], self.rows[self.standing]

    def select(self, positions: np.ndarray) -> "LinkBlock":
        starts, places = reordered(self.starts, positions)
        offsets, items = reordered(self.offsets, places)
        twins = {k: self.same_object_as[old] for k, old in enumerate(positions) if old in self.same_object_as}
        rivals = {k: self.rivals[old] for k, old in enumerate(positions) if old in self.rivals}
        orbits, figures = self.orbits.select(positions), self.figures.take(positions)
        return LinkBlock(
            orbits, figures, starts, self.rows[places], offsets, self.residuals.take(items), twins, rivals
        )

    @staticmethod
    def joined(blocks: Sequence["LinkBlock"]) -> "LinkBlock":
        """There must be a block."""
        figures, rows, residuals = (
            concatenated([getattr(block, name) for block in blocks])
            for name in ("figures", "rows", "residuals")
        )
        starts, offsets = (
            np.cumsum(np.concatenate([[0], *(np.diff(getattr(block, name)) for block in blocks)]))
            for name in ("starts", "offsets")
        )
        placed = list(zip(np.cumsum([0, *map(len, blocks)]).tolist(), blocks, strict=False))
        twins = {first + k: own for first, block in placed for k, own in block.same_object_as.items()}
        rivals = {first + k: own for first, block in placed for k, own in block.rivals.items()}
        orbits = Orbits.joined([block.orbits for block in blocks])
        return LinkBlock(orbits, figures, starts, rows, offsets, residuals, twins, rivals)


def are_standing(residuals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A mask of the tracklets that keep an observation."""
    return np.diff(np.append(0, np.cumsum(residuals["used"]))[offsets]) > 0
