"""Links as records. A block's JSON Lines are written by columns, and the records are read from those."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import orjson

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets
from kilink.linking.results import Link, LinkBlock
from kilink.orbits.elements import Elements
from kilink.orbits.forces import RecoilLaw
from kilink.reports.columns import tracklet_cells
from kilink.reports.mpc_rules import missed_rules
from kilink.reports.schema import LinkRecord
from kilink.reports.templates import HOLE, bracketed, filled, looked_up, members, numerals, scalars

_FIT, _ODDS = (
    ("nights", "arc_days", "rms_arcsec", "chi2", "dof"),
    ("absolute_magnitude", "chance", "close_rival"),
)
_PERIHELION = ("q_au", "perihelion_mjd_tdb")
_ORBIT = b'{%b,"sigma":{%b},%b}' % (
    members("epoch_mjd_tdb", *Elements._fields),
    members(*Elements._fields, *_PERIHELION),
    members("covariance", "perturbed", *_PERIHELION, "recoil", "state", "state_covariance"),
)
_LINK = b'"id":?,"tracklets":[?],%b,"orbit":%b,%b'.replace(b"?", HOLE) % (
    members(*_FIT),
    _ORBIT,
    members(*_ODDS, "mpc_rules", "same_object_as"),
)
_RESIDUAL = b"{%b}" % members("tracklet", "mjd_utc", "east_arcsec", "north_arcsec", "used")
_LAWS = {law.value: orjson.dumps(law.name.lower() if law else None) for law in RecoilLaw}


class FoundLink(NamedTuple):
    """A link, and the record that the user sees of it."""

    tracklets: Tracklets  # the whole table, whose rows the link names
    number: int  # from 1, in the order found
    link: Link
    record: LinkRecord


def link_id(number: int) -> str:
    """L000001, L000002, ... M000000: seven characters that serve as a temporary designation."""
    millions, rest = divmod(number, 1_000_000)
    return f"{chr(ord('L') + millions)}{rest:06}"


def link_number(text: str) -> int:
    """The inverse of `link_id`. Raises ValueError for any other text."""
    if not re.fullmatch(r"[L-Z][0-9]{6}", text):
        raise ValueError(text)
    return 1_000_000 * (ord(text[0]) - ord("L")) + int(text[1:])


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
            *_orbits(links.figures),
            *(numerals(links.figures[name]) for name in _ODDS),
            _rules(self.missed),
            b"".join(twins),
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


def _orbits(figures: np.ndarray) -> list[bytes]:
    elements, covariances = figures["elements"].T, figures["covariance"]
    return [
        *map(numerals, [figures["epoch_mjd_tdb"], *elements[:6]]),
        *map(numerals, np.sqrt(np.abs(covariances.diagonal(0, 1, 2))).T),
        bracketed(covariances[:, :6, :6]),
        *map(numerals, [figures["perturbed"], *elements[6:]]),
        looked_up(figures["law"], _LAWS),
        _of_unknowns(figures["state"], figures["law"]),
        _of_unknowns(figures["state_covariance"], figures["law"]),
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


def _residuals(tracklets: Tracklets, links: LinkBlock) -> bytes:
    offsets, items = reordered(tracklets.offsets, links.rows)
    places = np.arange(len(links.rows)) - np.repeat(links.starts[:-1], np.diff(links.starts))
    misses = (links.residuals[f"{axis}_arcsec"].astype(float).round(4) for axis in ("east", "north"))
    values = np.repeat(places, np.diff(offsets)), tracklets.observations["mjd_utc"][items], *misses
    return filled(
        _RESIDUAL, [*map(numerals, (*values, links.residuals["used"]))], np.diff(links.residual_starts)
    )
