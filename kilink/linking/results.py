"""What linking returns. Tracklets are named by their row in the table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from kilink.astrometry.ordering import reordered
from kilink.orbits.elements import Elements
from kilink.orbits.forces import RecoilLaw


@dataclass(frozen=True)
class FittedOrbit:
    """The least-squares orbit of some observations."""

    epoch_mjd_tdb: float
    elements: Elements
    q_au: float
    perihelion_mjd_tdb: float
    covariance: np.ndarray  # 8 × 8, of the elements and those two, in their units
    perturbed: bool  # the fit includes more than the Sun's pull
    state: np.ndarray  # heliocentric and equatorial; then A1 to A3, if there is a law
    state_covariance: np.ndarray
    law: RecoilLaw


@dataclass(frozen=True)
class Link:
    """The tracklets of one object, and the orbit of their observations."""

    tracklets: np.ndarray  # rows, in order of time
    nights: int
    arc_days: float
    rms_arcsec: float  # per coordinate, over the observations used
    chi2: float
    dof: int
    orbit: FittedOrbit  # at a whole MJD near the middle of the arc
    absolute_magnitude: float  # NaN without photometry
    chance: float  # probability that the tracklets fit by coincidence; NaN where the user grouped them
    close_rival: bool  # another grouping of some of these tracklets was nearly as likely
    residuals: np.ndarray  # RESIDUAL, observed minus computed, tracklet after tracklet
    same_object_as: tuple[int, ...] = ()  # links that are probably this object, though no orbit joins them


_PLAIN_FIGURES = [
    *((name, "i8") for name in ("nights", "dof")),
    *((name, "f8") for name in ("arc_days", "rms_arcsec", "chi2", "absolute_magnitude", "chance")),
    ("close_rival", "?"),
]
# The numbers of a Link and of its FittedOrbit. `elements` end with q and the time of perihelion.
FIGURES = np.dtype(
    [
        *_PLAIN_FIGURES,
        *[("perturbed", "?"), ("law", "i8"), ("epoch_mjd_tdb", "f8")],
        *[("elements", "f8", 8), ("covariance", "f8", (8, 8))],
        *[("state", "f8", 9), ("state_covariance", "f8", (9, 9))],
    ],
    align=True,
)


@dataclass(frozen=True)
class LinkBlock:
    """Consecutive links, as columns. Iterating gives each as a Link."""

    figures: np.ndarray  # FIGURES
    starts: np.ndarray  # link k has rows[starts[k]:starts[k + 1]]
    rows: np.ndarray
    residual_starts: np.ndarray
    residuals: np.ndarray
    same_object_as: dict[int, tuple[int, ...]] = field(
        default_factory=dict
    )  # by position, where there are any

    def __len__(self) -> int:
        return len(self.figures)

    def __iter__(self) -> Iterator[Link]:
        names = [name for name, _ in _PLAIN_FIGURES]
        spans = pairwise(self.starts.tolist()), pairwise(self.residual_starts.tolist())
        for k, (plain, rows, residuals) in enumerate(zip(self.figures[names].tolist(), *spans, strict=True)):
            yield Link(
                tracklets=self.rows[slice(*rows)],
                orbit=_orbit_of(self.figures[k]),
                residuals=self.residuals[slice(*residuals)],
                same_object_as=self.same_object_as.get(k, ()),
                **dict(zip(names, plain, strict=True)),
            )

    def select(self, positions: np.ndarray) -> "LinkBlock":
        starts, rows = reordered(self.starts, positions)
        residual_starts, items = reordered(self.residual_starts, positions)
        twins = {k: self.same_object_as[old] for k, old in enumerate(positions) if old in self.same_object_as}
        figures = self.figures.take(positions)
        return LinkBlock(figures, starts, self.rows[rows], residual_starts, self.residuals.take(items), twins)

    @staticmethod
    def of(links: Sequence[Link]) -> "LinkBlock":
        """There must be a link."""
        figures = np.zeros(len(links), FIGURES)
        for name, _ in _PLAIN_FIGURES:
            figures[name] = [getattr(link, name) for link in links]
        for name in ("perturbed", "law", "epoch_mjd_tdb", "covariance"):
            figures[name] = [getattr(link.orbit, name) for link in links]
        for k, orbit in enumerate(link.orbit for link in links):
            figures["elements"][k], size = (
                (*orbit.elements, orbit.q_au, orbit.perihelion_mjd_tdb),
                len(orbit.state),
            )
            figures["state"][k, :size] = orbit.state
            figures["state_covariance"][k, :size, :size] = orbit.state_covariance
        rows, residuals = [link.tracklets for link in links], [link.residuals for link in links]
        starts, residual_starts = (np.cumsum([0, *map(len, parts)]) for parts in (rows, residuals))
        twins = {k: link.same_object_as for k, link in enumerate(links) if link.same_object_as}
        return LinkBlock(
            figures, starts, np.concatenate(rows), residual_starts, np.concatenate(residuals), twins
        )


def _orbit_of(figures: np.void) -> FittedOrbit:
    law, elements = RecoilLaw(figures["law"]), figures["elements"].tolist()
    size = 9 if law else 6
    return FittedOrbit(
        float(figures["epoch_mjd_tdb"]),
        Elements(*elements[:6]),
        q_au=elements[6],
        perihelion_mjd_tdb=elements[7],
        covariance=figures["covariance"],
        perturbed=bool(figures["perturbed"]),
        state=figures["state"][:size],
        state_covariance=figures["state_covariance"][:size, :size],
        law=law,
    )
