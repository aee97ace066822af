"""Links as records. A block's JSON Lines are written by columns, and the records are read from those."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import orjson

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets
from kilink.determination.results import Link, LinkBlock
from kilink.determination.spreads import INTERVALS
from kilink.orbits.classes import CLASSES
from kilink.orbits.elements import Elements, elements_with_partials
from kilink.orbits.forces import Perturbers, RecoilLaw
from kilink.orbits.table import COMPONENT, Orbits
from kilink.reports.columns import listed, tracklet_cells
from kilink.reports.link_ids import link_id
from kilink.reports.mpc_rules import missed_rules
from kilink.reports.schema import LinkRecord, SampleOrbit
from kilink.reports.templates import HOLE, bracketed, filled, looked_up, members, numerals, scalars

_FIT, _ODDS = ("nights", "arc_days", "rms_arcsec", "chi2", "dof"), ("chance", "close_rival")
_PERIHELION, _IMPACT, _COMPONENT = (
    ("q_au", "perihelion_mjd_tdb"),
    ("probability", "mjd_utc"),
    COMPONENT.names or (),
)
_ORBIT = b'{%b,"sigma":{%b},%b,"interval95":{%b},"moid_au":?,"mixture":[?]}'.replace(b"?", HOLE) % (
    members("epoch_mjd_tdb", *Elements._fields),
    members(*Elements._fields, *_PERIHELION),
    members("covariance", "perturbed", *_PERIHELION, "recoil", "state", "state_covariance"),
    members(*INTERVALS),
)
_LINK = (
    b'"id":?,"tracklets":[?],%b,"orbit":%b,%b,"classes":{%b},"impact":{%b},"set_aside":[?],"rival":?'.replace(
        b"?", HOLE
    )
    % (
        members(*_FIT),
        _ORBIT,
        members("absolute_magnitude", *_ODDS, "mpc_rules", "same_object_as"),
        members(*CLASSES),
        members(*_IMPACT),
    )
)
_RESIDUAL = b"{%b}" % members("tracklet", "mjd_utc", "east_arcsec", "north_arcsec", "used")
_LAWS = {law.value: orjson.dumps(law.name.lower() if law else None) for law in RecoilLaw}


class Kept(NamedTuple):
    """What a store knows of a link, besides its record."""

    mark_key: str  # on the review page
    numbers: list[int]  # of its tracklets
    is_identified: bool = False  # a file of identifications has held it with all of them
    reported: frozenset[int] = frozenset()  # the places of those that an ADES submission has held


class FoundLink(NamedTuple):
    """A link, and the record that the user sees of it."""

    tracklets: Tracklets  # the whole table, whose rows the link names
    number: int  # from 1, in the order found
    link: Link
    record: LinkRecord
    kept: Kept | None = None


@dataclass(frozen=True)
class FoundBlock:
    """Links that the user will see. Iterating gives each as a FoundLink."""

    tracklets: Tracklets
    numbers: np.ndarray
    links: LinkBlock  # at least one
    with_residuals: bool = False

    @cached_property
    def missed(self) -> dict[str, np.ndarray]:
        return missed_rules(self.tracklets, self.links)

    @cached_property
    def json_lines(self) -> bytes:
        links, template = self.links, _LINK
        twins = [b"[]\n"] * len(links)
        for k, numbers in links.same_object_as.items():
            twins[k] = orjson.dumps(list(map(link_id, numbers))) + b"\n"
        columns = [
            scalars(list(map(link_id, self.numbers.tolist()))),
            filled(HOLE, [tracklet_cells(self.tracklets, links.rows)], np.diff(links.starts)),
            *(numerals(links.figures[name]) for name in _FIT),
            *_orbits(links.orbits, links.figures),
            numerals(links.orbits.entries["absolute_magnitude"]),
            *(numerals(links.figures[name]) for name in _ODDS),
            _rules(self.missed),
            b"".join(twins),
            *map(numerals, links.figures["spread"]["classes"].T),
            *(numerals(links.figures["impact"][name]) for name in _IMPACT),
            _set_aside(links),
            _rivals(links),
        ]
        if self.with_residuals:
            template += b',"residuals":[%b]' % HOLE
            columns.append(_residuals(self.tracklets, links))
        return filled(b"{%b}" % template, columns, np.ones(len(links), int))

    def records(self) -> Iterator[LinkRecord]:
        return map(orjson.loads, self.json_lines.splitlines())

    def __iter__(self) -> Iterator[FoundLink]:
        for own in zip(self.numbers.tolist(), self.links, self.records(), strict=True):
            yield FoundLink(self.tracklets, *own)


def _orbits(orbits: Orbits, figures: np.ndarray) -> list[bytes]:
    entries, elements, covariances = orbits.entries, figures["elements"].T, figures["covariance"]
    return [
        *map(numerals, [entries["epoch_mjd_tdb"], *elements[:6]]),
        *map(numerals, np.sqrt(np.abs(covariances.diagonal(0, 1, 2))).T),
        bracketed(covariances[:, :6, :6]),
        *map(numerals, [figures["perturbed"], *elements[6:]]),
        looked_up(entries["law"], _LAWS),
        _of_unknowns(entries["state"], entries["law"]),
        _of_unknowns(orbits.state_covariances, entries["law"]),
        *map(bracketed, figures["spread"]["interval95"].swapaxes(0, 1)),
        numerals(figures["moid_au"]),
        _mixtures(orbits),
    ]


def _mixtures(orbits: Orbits) -> bytes:
    counts = orbits.entries["components"]
    if not counts.any():
        return b"\n" * len(orbits)
    parts = np.concatenate([orbits.mixture(row) for row in np.flatnonzero(counts).tolist()])
    columns = [(numerals if parts[key].ndim == 1 else bracketed)(parts[key]) for key in _COMPONENT]
    return filled(b"{%b}" % members(*_COMPONENT), columns, counts)


def sample_records(orbit: Orbits, count: int, perturbers: Perturbers) -> list[SampleOrbit]:
    """Equally likely orbits of one body, at its epoch. One that ends sooner keeps the time of the arc."""
    gaussians, _, weights = orbit.gaussians()
    drawn = gaussians.draws(weights, count)
    entries = drawn.at_epoch(orbit.entries["epoch_mjd_tdb"][0], perturbers).entries
    entries = np.where(np.isfinite(entries["state"][:, 0]), entries, drawn.entries)
    elements, _ = elements_with_partials(entries["epoch_mjd_tdb"], entries["state"][:, :6])
    rows = listed(np.column_stack([entries["epoch_mjd_tdb"], elements, entries["absolute_magnitude"]]))
    states = entries["state"][:, : 9 if entries["law"][0] else 6].tolist()
    keys = SampleOrbit.__annotations__
    return [
        cast(SampleOrbit, dict(zip(keys, (*row, state), strict=True)))
        for row, state in zip(rows, states, strict=True)
    ]


def _of_unknowns(values: np.ndarray, laws: np.ndarray) -> bytes:
    """Six along each axis, or nine where there is a law."""
    column = bracketed(values[:, *[slice(6)] * (values.ndim - 1)])
    if not laws.any():
        return column
    cells = column.splitlines(keepends=True)
    for k in np.flatnonzero(laws):
        cells[k] = bracketed(values[k : k + 1])
    return b"".join(cells)


def _rules(missed: dict[str, np.ndarray]) -> bytes:
    keys = np.sum([mask * (1 << bit) for bit, mask in enumerate(missed.values())], axis=0)
    cells = {}
    for key in np.unique(keys).tolist():
        codes = [code for bit, code in enumerate(missed) if key >> bit & 1]
        cells[key] = orjson.dumps({"met": not codes, "missed": codes})
    return looked_up(keys, cells)


def _places(links: LinkBlock) -> np.ndarray:
    """Of each tracklet in its link."""
    return np.arange(len(links.rows)) - np.repeat(links.starts[:-1], np.diff(links.starts))


def _set_aside(links: LinkBlock) -> bytes:
    counts = np.diff(links.starts - links.standing_rows[0])
    return filled(HOLE, [numerals(_places(links)[~links.standing])], counts)


def _rivals(links: LinkBlock) -> bytes:
    cells = [b"null\n"] * len(links)
    for k, rival in links.rivals.items():
        cells[k] = orjson.dumps(rival._asdict() | {"kind": rival.kind.name.lower()}) + b"\n"
    return b"".join(cells)


def _residuals(tracklets: Tracklets, links: LinkBlock) -> bytes:
    offsets, items = reordered(tracklets.offsets, links.rows)
    misses = (links.residuals[f"{axis}_arcsec"].astype(float).round(4) for axis in ("east", "north"))
    values = np.repeat(_places(links), np.diff(offsets)), tracklets.observations["mjd_utc"][items], *misses
    return filled(
        _RESIDUAL, [*map(numerals, (*values, links.residuals["used"]))], np.diff(links.offsets[links.starts])
    )
