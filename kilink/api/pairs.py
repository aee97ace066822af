"""`pair` and `batch`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kilink.api.arguments import Call, call_with, items_of, names_of
from kilink.api.catalogues import OrbitInput, orbits_of
from kilink.api.inputs import Input, as_tracklets, sources_of, table_of
from kilink.api.messages import public
from kilink.api.results import Results, kind_of, unwrapped
from kilink.api.times import mjd_of
from kilink.astrometry.options import ReadOptions, station_code
from kilink.astrometry.selection import Wanted, rows_of_pairs
from kilink.astrometry.subsets import merged
from kilink.astrometry.table import Tracklets
from kilink.compiling.ahead import started_ahead
from kilink.compiling.kernels import small_job
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.quantities import shown
from kilink.reports.columns import tracklet_records
from kilink.reports.pair_records import pair_records
from kilink.reports.schema import PairRecord, TrackletRecord
from kilink.runs.known import unidentified
from kilink.runs.pairs import FEW_PAIRS, pair_blocks, rows_across_files
from kilink.settings import Settings
from kilink.tally import Tally


@public
def pair(
    a: Input,
    b: Input,
    settings: Settings | None = None,
    *,
    all_systems: bool = False,
    reading: ReadOptions | None = None,
    jobs: int | None = None,
) -> list[PairRecord]:
    """Judge every tracklet of `a` against every tracklet of `b`, as `kilink pair` does.

    Parameters
    ----------
    a, b : path, table or Tracklets
        Astrometry, in any form that `read` takes or gives.
    settings : Settings, optional
    all_systems : bool
        Also solve p18 with ζ1, and the systems of degree 20 and 48.
    reading : ReadOptions, optional
    jobs : int, optional
        Threads. By default there is one a core.

    Returns
    -------
    list of PairRecord
        Dictionaries, whose keys end in their units. In each, "a" is the earlier tracklet.

    Examples
    --------
    >>> (pair,) = kilink.pair("examples/a.obs", "examples/b.obs")
    >>> pair["verdict"], round(pair["orbit"]["a_au"], 1)
    ('accept', 3.1)
    """
    call = call_with(settings, reading, jobs)
    tracklets, described = two_sides(a, b, call)
    rows, records = rows_across_files(tracklets), list[PairRecord]()
    with small_job(len(rows) <= FEW_PAIRS):
        for block in pair_blocks(tracklets, rows, call.settings, call.runner, Progress(), Tally()):
            own = pair_records(tracklets, block, all_systems)
            for record, ends in zip(own, block.pairs[["a", "b"]].tolist(), strict=True) if described else ():
                record["a"], record["b"] = (described[row].copy() for row in ends)
            records += own
    return records


def two_sides(a: Any, b: Any, call: Call) -> tuple[Tracklets, list[TrackletRecord]]:
    """One table, whose `files` tell the sides. If they were read apart, also the record of each row."""
    apart = call._replace(reading=replace(call.reading, separate_files=True))
    sides: list[Any] = [
        sources_of(side, name) if as_tracklets(side) is None else side for side, name in ((a, "a"), (b, "b"))
    ]
    if all(isinstance(side, list) and len(side) == 1 for side in sides):
        return table_of([*sides[0], *sides[1]], apart), []
    first, second = table_of(sides[0], call, "a"), table_of(sides[1], call, "b")
    both, places = merged(replace(first, origins=None), second)
    described = [own for side in (first, second) for own in tracklet_records(side, np.arange(len(side)))]
    return replace(both, files=(places >= len(first)).astype(np.int32)), [described[k] for k in places]


@public
def batch(
    source: Input,
    settings: Settings | None = None,
    *,
    pairs: Iterable[tuple[str | TrackletRecord, str | TrackletRecord] | PairRecord] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    orbits: OrbitInput | None = None,
    reading: ReadOptions | None = None,
) -> Results[PairRecord]:
    """Find the pairs of tracklets that fit one orbit, as `kilink batch` does.

    Parameters
    ----------
    source : path, table, a list of those, or Tracklets
        Astrometry, in any form that `read` takes or gives.
    settings : Settings, optional
    pairs : iterable or table, optional
        Judge just these, whatever their gap. Each is an earlier result, or two ends: names, or tracklets
        from earlier results. A table has the names in columns "a" and "b".
    jobs : int, optional
        Threads. By default there is one a core.
    progress : Progress, optional
    orbits : optional
        Known objects, whose tracklets are set aside first, in any form that `read_orbits` takes or gives.
    reading : ReadOptions, optional

    Returns
    -------
    iterator of PairRecord
        Dictionaries, whose keys end in their units.

    Examples
    --------
    >>> (pair,) = kilink.batch("examples/itf.txt", pairs=[("t000001", "t000026")])
    >>> pair["a"]["name"]
    't000001'
    """
    call = call_with(settings, reading, jobs, progress)
    tracklets = table_of(source, call)
    tracklets = unidentified(tracklets, orbits_of(orbits, call), call.settings, call.runner, call.progress)
    rows = None if pairs is None else rows_of_pairs(tracklets, _listed(pairs))
    blocks = pair_blocks(tracklets, rows, call.settings, call.runner, call.progress, Tally())
    is_search = rows is None and not (call.settings.exhaustive or call.settings.keep_rejected)
    blocks = started_ahead(blocks, "batch" if is_search else None, call.runner.jobs)
    return Results("pairs", (record for block in blocks for record in pair_records(tracklets, block)))


def _listed(pairs: Any) -> list[tuple[Wanted, Wanted]]:
    pairs = unwrapped(pairs, "pairs")
    if hasattr(pairs, "columns"):
        pairs = zip(*(_ends_in(pairs, side) for side in "ab"), strict=True)
    listed = []
    for k, own in enumerate(items_of(pairs, "pairs", "a list of pairs")):
        ends = (own["a"], own["b"]) if kind_of(own) == "pairs" else own
        if isinstance(ends, str | Mapping) or len(ends := items_of(ends, f"pairs[{k}]", "two ends")) != 2:
            raise KilinkError(f"pairs[{k}] must be two names or tracklets, not {shown(own)}")
        listed.append((wanted(ends[0], f"pairs[{k}]"), wanted(ends[1], f"pairs[{k}]")))
    return listed


def _ends_in(table: Any, side: str) -> list[dict[str, Any]]:
    """By the headings of `kilink batch --pairs`."""
    headings = getattr(table, "column_names", table.columns)
    if side not in headings:
        raise KilinkError(f"a table of pairs needs the names in columns a and b, and has no {side}")
    keys = {"name": side, "station": f"{side}_station", "mjd_utc": f"{side}_mjd_utc"}
    columns = {key: table[heading] for key, heading in keys.items() if heading in headings}
    cells = (own.to_pylist() if hasattr(own, "to_pylist") else own for own in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def wanted(tracklet: Any, place: str) -> Wanted:
    if isinstance(tracklet, Tracklets) and len(tracklet) == 1:
        (tracklet,) = tracklet_records(tracklet, np.arange(1))
    fields = tracklet if isinstance(tracklet, Mapping) else {"name": tracklet}
    (name,), station, time = (
        names_of([fields.get("name")], place),
        fields.get("station"),
        fields.get("mjd_utc"),
    )
    if not (time is None or isinstance(time, float)):
        time = mjd_of(time, place)
    return Wanted(place, name, None if station is None else station_code(station), time)
