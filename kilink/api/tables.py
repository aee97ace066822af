"""Results as astropy's tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kilink.api.arguments import call_with
from kilink.api.inputs import Input, as_tracklets, file_of, is_file
from kilink.api.links import restored
from kilink.api.messages import public
from kilink.api.results import RECORD_COLUMN, Kind, records_of, saved_records, whole_records
from kilink.api.stores import names_a_store
from kilink.astrometry.options import ReadOptions
from kilink.errors import KilinkError
from kilink.orbits.table import Orbits
from kilink.quantities import shown
from kilink.reports.layout import Columns

if TYPE_CHECKING:
    import pyarrow as pa
    from astropy.table import QTable


Rows = Literal["pairs", "links", "identifications", "ephemeris", "residuals", "samples"]
_TIMES = ("mjd_utc", "a_mjd_utc", "b_mjd_utc", "epoch_mjd_tdb")


class _Record(dict[str, Any]):
    """A whole record in a table's cell, where it is shown in a few characters."""

    def __repr__(self) -> str:
        return "{...}"


@public
def to_table(results: Any, rows: Rows | None = None, *, flat: bool = False) -> "QTable":
    """Make a QTable with units, whose columns are those of `--format csv`.

    The times of observations, predictions and epochs are Times, and a missing number is NaN. The last column,
    "record", holds each row's dictionary, so that some rows can be given to any function that takes results.

    Parameters
    ----------
    results : results, path, Tracklets or Orbits
        What any function gave, a list of some of its records, the JSON Lines of a command, or a store.
    rows : {"residuals", "samples", "links", "pairs", "identifications", "ephemeris"}, optional
        One row for each residual or sample, and not for each record. The other four give an empty list its
        columns.
    flat : bool
        Make a table that FITS and VOTable can hold: times are MJDs, lists are text with | between the items,
        and there is no "record".

    Examples
    --------
    >>> pairs = kilink.to_table(kilink.pair("examples/a.obs", "examples/b.obs"))
    >>> pairs["i_deg"].to("rad").round(2)
    <Quantity [0.18] rad>
    """
    from kilink.reports.typed_columns import typed_table
    from kilink.reports.whole_tables import orbit_table, tracklet_table

    tracklets = as_tracklets(results)
    if tracklets is not None or isinstance(results, Orbits):
        if rows is not None:
            raise KilinkError(
                "`rows` applies only to the results of pair, batch, link, identify, fit and ephem"
            )
        return _qtable(orbit_table(results) if tracklets is None else tracklet_table(tracklets), flat)
    kind, records = given_records(results)
    columns = columns_for(kind, records, rows)
    with whole_records():
        table = _qtable(typed_table(columns, records), flat)
    if columns.rows_of is None and not flat:
        table[RECORD_COLUMN] = np.fromiter(map(_Record, records), object, len(records))
    return table


@public
def detection_table(
    links: Any, source: Input | None = None, *, reading: ReadOptions | None = None
) -> "QTable":
    """Make a QTable of which detection belongs to which link, with its residuals.

    Parameters
    ----------
    links : links or path
        The results of `link` or `fit`, some rows of their table, their saved JSON Lines, or a store.
    source : path, table, a list of those, or Tracklets, optional
        The astrometry that was linked, or the store that the links are from.
    reading : ReadOptions, optional
        As for the search.

    Returns
    -------
    QTable
        One row a detection: "link", "tracklet", "station", "file", "row", "detection", "mjd_utc", "ra_deg",
        "dec_deg", "magnitude_v", "east_arcsec", "north_arcsec" and "used". "row" counts the rows of a table,
        or the lines of other files, from 0. "detection" is the id, if the input has ids. A store keeps
        the ids, and has no "file" or "row".

    Examples
    --------
    >>> detections = Table.read("examples/detections.csv")
    >>> members = kilink.detection_table(kilink.link(detections), detections)
    >>> linked = detections[members["row"]]
    >>> linked["link"] = members["link"]
    """
    from kilink.reports.whole_tables import member_table

    return _qtable(member_table(restored(links, source, call_with(reading=reading), keep_records=True)))


def given_records(results: Any) -> tuple[Kind | None, list[Any]]:
    if names_a_store(results):
        return "links", [found.record for found in restored(results, None, call_with())]
    return records_of(saved_records(file_of(results, "results")) if is_file(results) else results, "results")


def columns_for(kind: Kind | None, records: Sequence[Any], rows: Any) -> Columns:
    from kilink.reports.ephemeris_rows import ephemeris_columns
    from kilink.reports.identification_rows import identification_columns
    from kilink.reports.link_rows import link_columns
    from kilink.reports.pair_rows import PAIR_COLUMNS

    def have(key: str) -> bool:
        return any(key in record for record in records)

    if rows in ("residuals", "samples"):
        if not all(rows in record for record in records) or kind in ("pairs", "identifications"):
            how = "residuals=True" if rows == "residuals" else "samples=N"
            raise KilinkError(f"these results have no {rows}; ask the function that made them for {how}")
        kind = kind or "links"
    elif rows is not None:
        if rows not in ("pairs", "links", "identifications", "ephemeris") or kind not in (None, rows):
            raise KilinkError(
                f"rows must be 'residuals', 'samples' or {kind or 'links'!r}, not {shown(rows)}"
            )
        kind = rows
    match kind:
        case "pairs":
            return PAIR_COLUMNS
        case "identifications":
            return identification_columns(have("time_offset_seconds"))
        case "ephemeris":
            return ephemeris_columns(rows == "samples")
    return link_columns(rows == "residuals", have("name"), rows == "samples", have("change"))


def _qtable(arrow: "pa.Table", flat: bool = False) -> "QTable":
    from astropy.table import QTable

    return QTable(
        [_column(heading, arrow[heading], flat) for heading in arrow.column_names],
        names=arrow.column_names,
        copy=False,
    )


def _column(heading: str, values: "pa.ChunkedArray", flat: bool) -> Any:
    import pyarrow as pa
    from astropy.time import Time
    from astropy.units import Quantity

    from kilink.reports.typed_columns import unit_of

    if pa.types.is_list(values.type) and flat:
        cells = (
            "|".join(str(item).replace("|", "\\x7c") for item in own or ()) for own in values.to_pylist()
        )
        return np.array(list(cells), str)
    if pa.types.is_list(values.type):
        return np.fromiter(values.to_pylist(), object, len(values))
    if pa.types.is_string(values.type):
        return np.array(values.to_pylist(), str)
    if not pa.types.is_floating(values.type):
        filled = np.array(values.fill_null(pa.scalar(0).cast(values.type)).to_numpy())
        return np.ma.array(filled, mask=values.is_null().to_numpy()) if values.null_count else filled
    numbers = np.array(values.to_numpy())
    if heading in _TIMES and not flat:
        missing = np.isnan(numbers)
        known = np.ma.array(np.nan_to_num(numbers), mask=missing) if missing.any() else numbers
        return Time(known, format="mjd", scale=heading[-3:])
    return Quantity(numbers, unit) if (unit := unit_of(heading)) else numbers
