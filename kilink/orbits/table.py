"""`Orbits`, the table that holds every known orbit outside the searches: catalogued, saved or just fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, kernel
from kilink.indexing import rows_at
from kilink.orbits.elements import elements_with_partials, shapes_of
from kilink.orbits.forces import Perturbers
from kilink.orbits.geocentre import fly
from kilink.orbits.integrator import PATH
from kilink.text import counted, first_names

# What is not stated is NaN.
ENTRY = np.dtype(
    [
        ("epoch_mjd_tdb", "f8"),
        ("state", "f8", 9),  # heliocentric and equatorial; then A1 to A3, if there is a law
        ("q_au", "f8"),
        ("e", "f8"),
        ("absolute_magnitude", "f8"),
        ("phase_slope", "f8"),  # G
        ("comet_slope", "f8"),  # n, where a comet's brightness goes as 1/rⁿ
        ("uncertainty", "f8"),  # the MPC's U
        ("first_mjd", "f8"),  # of the observed arc
        ("last_mjd", "f8"),
        ("apparitions", "f8"),
        ("fit", "i4"),  # its place among the table's covariances, or −1
        ("first_component", "i4"),  # in the table's mixtures
        ("components", "i4"),  # 0 where the covariance tells the whole story
        ("law", "i1"),  # RecoilLaw
        ("comet", "?"),
        ("coarse", "?"),  # it has the fewer digits of the MPC's file of comets
    ],
    align=True,
)
Entry: TypeAlias = Record
# One Gaussian of the mixture that stands for the errors of a short arc's orbit.
COMPONENT = np.dtype(
    [(name, "f8") for name in ("weight", "epoch_mjd_tdb", "absolute_magnitude")]
    + [("state", "f8", 6), ("state_covariance", "f8", (6, 6))]
)
_UNSTATED = (
    *("absolute_magnitude", "phase_slope", "comet_slope"),
    *("uncertainty", "first_mjd", "last_mjd", "apparitions"),
)


@dataclass(frozen=True, repr=False)
class Orbits:
    """One row an orbit. Its errors are a catalogue's U, a covariance, or besides that a mixture.

    `kilink.read_orbits` makes one. Index it with a position, a slice, a mask, a name, or a list of positions
    or names. `kilink.to_table` gives its elements, with units.

    Examples
    --------
    >>> orbits = kilink.read_orbits(kilink.link("examples/itf.txt"))
    >>> orbits[:2]
    <Orbits: 2 orbits: L000001, L000002>
    """

    entries: np.ndarray  # ENTRY
    names: np.ndarray  # UTF-8 bytes, as shown to the user
    packed: np.ndarray  # likewise: the packed designation, else the name or the link's id
    covariances: np.ndarray = field(default_factory=lambda: np.empty((0, 9, 9)))
    mixtures: np.ndarray = field(default_factory=lambda: np.empty(0, COMPONENT))
    source_digest: str = ""

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, key: Any) -> "Orbits":
        return self.select(rows_at(key, self.names, "orbit"))

    def __repr__(self) -> str:
        names = first_names(name.decode(errors="replace") for name in self.names)
        return f"<Orbits: {counted(len(self), 'orbit')}: {names}>" if len(self) else "<Orbits: none>"

    @staticmethod
    def of(
        epoch_mjd_tdb: Any, states: np.ndarray, covariances: np.ndarray | None = None, **fields: Any
    ) -> "Orbits":
        """Nameless, from rows of six or nine numbers and any other fields of ENTRY."""
        entries, size = np.zeros(len(states), ENTRY), states.shape[1]
        entries["epoch_mjd_tdb"], entries["state"][:, :size] = epoch_mjd_tdb, states
        entries["q_au"], entries["e"], _ = shapes_of(states)
        for key, value in (dict.fromkeys(_UNSTATED, math.nan) | fields).items():
            entries[key] = value
        entries["fit"] = -1 if covariances is None else np.arange(len(states))
        padded, names = (
            np.zeros((0 if covariances is None else len(states), 9, 9)),
            np.zeros(len(states), "S1"),
        )
        padded[:, :size, :size] = 0.0 if covariances is None else covariances
        return Orbits(entries, names, names, padded)

    @staticmethod
    def joined(parts: Sequence["Orbits"]) -> "Orbits":
        columns = ("entries", "names", "packed", "covariances", "mixtures")
        whole = Orbits(*(np.concatenate([getattr(part, name) for part in parts]) for name in columns))  # type: ignore[arg-type]
        for place, column in (("fit", "covariances"), ("first_component", "mixtures")):
            if len(getattr(whole, column)):
                starts = np.cumsum([0, *(len(getattr(part, column)) for part in parts[:-1])])
                whole.entries[place] += np.repeat(starts, list(map(len, parts))) * (whole.entries[place] >= 0)
        return whole

    def select(self, rows: np.ndarray | list[int]) -> "Orbits":
        """`rows` is a mask, or positions."""
        return replace(self, entries=self.entries[rows], names=self.names[rows], packed=self.packed[rows])

    @property
    def state_covariances(self) -> np.ndarray:
        """[row, 9, 9], and NaN for a catalogue's line."""
        fits, covariances = self.entries["fit"], np.full((len(self), 9, 9), np.nan)
        covariances[fits >= 0] = self.covariances[fits[fits >= 0]]
        return covariances

    def mixture(self, row: int) -> np.ndarray:
        first, count = self.entries[["first_component", "components"]][row].tolist()
        return self.mixtures[first : first + count]

    def elements(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row its Elements, q and time of perihelion; and the covariance of those eight."""
        values, partials = elements_with_partials(self.entries["epoch_mjd_tdb"], self.entries["state"][:, :6])
        return values, partials @ self.state_covariances[:, :6, :6] @ partials.swapaxes(1, 2)

    def at_epoch(self, mjd_tdb: float | np.ndarray, perturbers: Perturbers) -> "Orbits":
        """One that meets the ground first has the time of that for its epoch, and NaN for its state."""
        paths, entries = paths_of(self.entries), self.entries.copy()
        _fly_each(paths, np.full(len(self), mjd_tdb), perturbers)
        entries["epoch_mjd_tdb"], entries["state"][:, :6] = paths["t"], paths["state"]
        fitted = entries["fit"] >= 0
        partials = np.tile(np.eye(9), (int(fitted.sum()), 1, 1))
        partials[:, :6] = paths["offsets"][fitted].swapaxes(1, 2)
        covariances = partials @ self.covariances[entries["fit"][fitted]] @ partials.swapaxes(1, 2)
        entries["fit"][fitted] = np.arange(len(covariances))
        return replace(self, entries=entries, covariances=covariances)

    def gaussians(self) -> tuple["Orbits", np.ndarray, np.ndarray]:
        """With each mixture in place of its orbit, a row a component. Also the old rows, and the weights."""
        counts = self.entries["components"]
        if not counts.any():
            return self, np.arange(len(self)), np.ones(len(self))
        owners = np.repeat(np.arange(len(self)), np.maximum(1, counts))
        rows, weights, mixed = self.select(owners), np.ones(len(owners)), counts[owners] > 0
        parts = np.concatenate([self.mixture(row) for row in np.flatnonzero(counts).tolist()])
        own = Orbits.of(parts["epoch_mjd_tdb"], parts["state"], parts["state_covariance"])
        own.entries["absolute_magnitude"], weights[mixed] = parts["absolute_magnitude"], parts["weight"]
        own.entries["fit"] += len(self.covariances)
        for key in ("epoch_mjd_tdb", "state", "q_au", "e", "absolute_magnitude", "fit", "components"):
            rows.entries[key][mixed] = own.entries[key]
        return replace(rows, covariances=np.concatenate([self.covariances, own.covariances])), owners, weights

    def draws(self, weights: np.ndarray, count: int) -> "Orbits":
        """So many equally likely orbits of one body, whose `gaussians` these are. Always the same ones."""
        random = np.random.default_rng(0)
        shares = random.permutation((np.arange(count) + 0.5) / count)
        rows = np.searchsorted(np.cumsum(weights), shares * weights.sum())
        offsets, drawn = offsets_of(self.state_covariances), self.select(rows)
        drawn.entries["state"] += np.einsum("ni,nij->nj", random.standard_normal((count, 9)), offsets[rows])
        drawn.entries["q_au"], drawn.entries["e"], _ = shapes_of(drawn.entries["state"])
        drawn.entries["fit"] = -1
        return drawn


def offsets_of(covariances: np.ndarray) -> np.ndarray:
    """For each covariance, as many independent 1σ changes, as rows: its symmetric root, in units of its σ."""
    sigmas = np.sqrt(np.abs(np.einsum("nii->ni", covariances))) + 1e-150
    correlations = np.nan_to_num(covariances / sigmas[:, None] / sigmas[..., None], posinf=0.0, neginf=0.0)
    variances, axes = np.linalg.eigh(correlations)
    return (axes * np.sqrt(np.abs(variances))[:, None]) @ axes.swapaxes(1, 2) * sigmas[:, None]


def paths_of(entries: np.ndarray) -> np.ndarray:
    """A PATH at each one's epoch, whose offsets are the partial derivatives."""
    paths = np.zeros(len(entries), PATH)
    paths["t"], paths["state"], paths["offsets"] = (
        entries["epoch_mjd_tdb"],
        entries["state"][:, :6],
        np.eye(9, 6),
    )
    paths["law"], paths["recoil_au_day2"] = entries["law"], entries["state"][:, 6:]
    return paths


@kernel
def _fly_each(paths: np.ndarray, mjd_tdb: np.ndarray, perturbers: Perturbers) -> None:
    for k in range(len(paths)):
        fly(paths[k], mjd_tdb[k], perturbers)
