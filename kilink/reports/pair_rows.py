"""Judged pairs, one to a line: the table, CSV and JSON Lines."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.orbits.classes import classes_of
from kilink.orbits.elements import Elements
from kilink.pairing.blocks import PairBlock
from kilink.parameters.pairs import CHI2_LIMIT, POORLY_KNOWN_SPREAD
from kilink.reports import terminal
from kilink.reports.columns import comma_separated, csv_list, dates, decoded, detection_ids, tracklet_fields
from kilink.reports.layout import VERDICT_STYLES, Columns, Layout, Screen, lines_of
from kilink.reports.pair_records import (
    METHODS,
    OUTCOME_CODES,
    PERIHELION_KEYS,
    POORLY_KNOWN,
    REASON_CODES,
    VERDICT_NAMES,
    pair_json_lines,
    roots_by_pair,
)
from kilink.reports.schema import PairRecord
from kilink.reports.terminal import Cell, Column, Table
from kilink.settings import Settings
from kilink.text import csv_text, figure, printable

_WIDEST_NAME_COLUMN = 16
_COLUMNS = (
    *(
        Column("date_a", 10, left=True, spare=4),
        Column("gap_d", 5, spare=1),
        Column("a_au     e", 12, spare=1),
    ),
    *(Column("i_deg", 5, spare=2), Column("chi2", 5), Column("roots", 5, spare=3)),
)
_KEY = {
    "chance": "the probability that the pair is two objects",
    "class": "of the likeliest orbit, with ? if very different orbits fit too",
    "chi2": f"of the best orbit, with 2 degrees of freedom; a pair needs {CHI2_LIMIT:.2f} or less",
    "roots": "how many bound orbits the polynomials p9, p18 and their ε-gcd give, as p9/p18/gcd",
}

CSV_COLUMNS = (
    *(f"{side}{field}" for side in "ab" for field in ("", "_station", "_mjd_utc", "_observations")),
    *("verdict", "reason_code", "chance", "chi2_limit", "chi2", "rho1_au", "rho2_au", "epoch_mjd_tdb"),
    *Elements._fields,
    *(f"sigma_{element}" for element in Elements._fields),
    *("other_orbits", "gcd_degree"),
    *(f"{method}_{field}" for method in METHODS for field in ("outcome", "roots")),
    *PERIHELION_KEYS,
    *(f"sigma_{key}" for key in PERIHELION_KEYS),
    *("gcd_epsilon", "unbound_chi2", "a_detections", "b_detections"),
)
PAIR_COLUMNS = Columns(CSV_COLUMNS, PairRecord)


def pair_layout(
    format_name: str,
    tracklets: Tracklets,
    screen: Screen,
    settings: Settings,
    searched: bool,
    all_systems: bool = False,
) -> Layout[PairBlock]:
    """`searched`: the pairs come from a search of the whole table, and not from a list."""
    if format_name in ("jsonl", "parquet"):
        columns = PAIR_COLUMNS if format_name == "parquet" else None
        return Layout(lambda block: pair_json_lines(tracklets, block, all_systems), parquet=columns)
    if format_name == "csv":
        return _csv(tracklets)
    return _table(tracklets, screen, chances=searched, verdicts=settings.keep_rejected or not searched)


def _csv(tracklets: Tracklets) -> Layout[PairBlock]:
    def cells_of(rows: np.ndarray) -> list[str]:
        distinct, places = np.unique(rows, return_inverse=True)
        cells = [
            f"{csv_text(name)},{csv_text(station)},{mjd_utc:.6f},{count}"
            for name, station, mjd_utc, count in tracklet_fields(tracklets, distinct)
        ]
        return [cells[place] for place in places.tolist()]

    def ids_of(rows: np.ndarray) -> list[str]:
        if tracklets.origins is None:
            return [""] * len(rows)
        return [csv_list(ids) for ids in detection_ids(tracklets, rows)]

    def body(block: PairBlock) -> bytes:
        pairs = block.pairs
        orbits = _best(pairs, "chi2", "rho1_au", "rho2_au", "epoch_mjd_tdb", "elements", "sigmas")
        columns = [
            cells_of(pairs["a"]),
            cells_of(pairs["b"]),
            [VERDICT_NAMES[verdict] for verdict in pairs["verdict"].tolist()],
            [REASON_CODES[reason] for reason in pairs["reason"].tolist()],
            comma_separated(np.column_stack([pairs["chance"], pairs["chi2_limit"], orbits[:, :-2]])),
            [str(max(count - 1, 0)) for count in pairs["minima_count"].tolist()],
            [str(degree) if degree >= 0 else "" for degree in block.algebra["gcd_degree"].tolist()],
        ]
        for name in METHODS:
            method = block.algebra[name]
            columns.append([OUTCOME_CODES[outcome] for outcome in method["outcome"].tolist()])
            columns.append(roots_by_pair(method, b"|").decode().splitlines())
        last = [
            _best(pairs, "perihelion"),
            orbits[:, -2:],
            block.algebra["gcd_epsilon"],
            pairs["unbound_chi2"],
        ]
        columns += [comma_separated(np.column_stack(last)), ids_of(pairs["a"]), ids_of(pairs["b"])]
        return lines_of(list(map(",".join, zip(*columns, strict=True))))

    return Layout(body, head=lines_of([",".join(CSV_COLUMNS)]))


def _table(tracklets: Tracklets, screen: Screen, *, chances: bool, verdicts: bool) -> Layout[PairBlock]:
    name_width = min(int(np.strings.str_len(tracklets.names).max(initial=1)), _WIDEST_NAME_COLUMN)
    station_width = int(np.strings.str_len(tracklets.stations).max(initial=3))
    meanings = {heading: text for heading, text in _KEY.items() if chances or heading != "chance"}

    def label(name: str, station: str) -> str:
        return f"{printable(name):{name_width}} {printable(station):{station_width}}"

    def labels(rows: np.ndarray) -> list[str]:
        return list(map(label, decoded(tracklets.names[rows]), decoded(tracklets.stations[rows])))

    def columns_of(block: PairBlock) -> list[list[str]]:
        pairs = block.pairs
        start, end = tracklets.mjd_utc[pairs["a"]], tracklets.mjd_utc[pairs["b"]]
        chi2, _, _, i = _best(pairs, "chi2", "elements").T[:4]
        columns = [labels(pairs["a"]), labels(pairs["b"]), dates(start), _figures(end - start, 5, 1)]
        columns += [_sizes_and_shapes(pairs), _figures(i, 5, 1), _figures(chi2, 5, 1)]
        return [*columns, _bound_orbit_counts(block.algebra)]

    def piped(block: PairBlock) -> bytes:
        columns = columns_of(block)
        if chances:
            columns.append(_figures(block.pairs["chance"], 6, 3))
        if verdicts:
            columns.append([VERDICT_NAMES[verdict] for verdict in block.pairs["verdict"].tolist()])
        return lines_of(list(map(" ".join, zip(*columns, strict=True))))

    common = [*(Column(label(side, "stn"), len(label("", "")), left=True) for side in "ab"), *_COLUMNS]
    headings = [column.heading for column in common]
    if screen.columns is None:
        head = " ".join((str.ljust if own.left else str.rjust)(own.heading, own.width) for own in common)
        head += " chance" * chances + " verdict" * verdicts
        key = terminal.key_of({heading: text for heading, text in meanings.items() if heading != "class"})
        return Layout(piped, head=lines_of([head]), head_needs_body=True, key=key)
    first = [Column("verdict", 9, left=True)] * verdicts + [terminal.CHANCE] * chances + [terminal.CLASS]
    table = Table(first + common, screen)

    def shown(block: PairBlock) -> bytes:
        rows = zip(_decisive_cells(block.pairs), zip(*columns_of(block), strict=True), strict=True)
        return lines_of([table.row(own | dict(zip(headings, rest, strict=True))) for own, rest in rows])

    return Layout(shown, head=lines_of([table.head]), head_needs_body=True, key=table.key(meanings))


def _decisive_cells(pairs: np.ndarray) -> Iterator[dict[str, Any]]:
    """An orbit that does not fit has no class."""
    chi2, spread, q_au, _, _, e = _best(pairs, "chi2", "spread", "perihelion", "elements").T[:6]
    classes, fits = classes_of(q_au, e).tolist(), chi2 <= pairs["chi2_limit"]
    for k, word in enumerate(VERDICT_NAMES[verdict] for verdict in pairs["verdict"].tolist()):
        yield {
            "verdict": Cell(word, VERDICT_STYLES[word]),
            "chance": terminal.chance_cell(pairs["chance"][k]),
            "class": terminal.class_cell(classes[k], spread[k] <= POORLY_KNOWN_SPREAD) if fits[k] else "-",
        }


def _best(pairs: np.ndarray, *fields: str) -> np.ndarray:
    """Some fields of each pair's best minimum, side by side; NaN where there is no orbit."""
    values = np.column_stack([pairs["minima"][field][:, 0] for field in fields])
    values[pairs["minima_count"] == 0] = np.nan
    return values


def _sizes_and_shapes(pairs: np.ndarray) -> list[str]:
    """The columns of a and e. The errors of a misfit mean nothing, so its orbit is always given."""
    chi2, spread, a, e = _best(pairs, "chi2", "spread", "elements").T[:4]
    vague = (chi2 <= pairs["chi2_limit"]) & (spread > POORLY_KNOWN_SPREAD)
    cells = zip(_figures(a, 6, 3), _figures(e, 5, 3), vague.tolist(), strict=True)
    return [POORLY_KNOWN if is_vague else f"{size} {shape}" for size, shape, is_vague in cells]


def _figures(values: np.ndarray, width: int, decimals: int) -> list[str]:
    usual = f"%{width}.{decimals}f"
    texts = [usual % value for value in values.tolist()]
    fits = (values >= 0.0) & (values < 10.0 ** (width - decimals - 1) - 1.0)
    for row in np.flatnonzero(~fits).tolist():
        texts[row] = figure(float(values[row]), width, decimals)
    return texts


def _bound_orbit_counts(algebra: np.ndarray) -> list[str]:
    counts = []
    for name in METHODS:
        bound = algebra[name]["solutions"]["bound"]
        filled = np.arange(bound.shape[1]) < algebra[name]["solution_count"][:, None]
        counts.append(np.count_nonzero(bound & filled, axis=1).tolist())
    return [f"{p9}/{p18}/{gcd}" for p9, p18, gcd in zip(*counts, strict=True)]
