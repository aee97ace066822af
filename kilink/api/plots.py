"""`plot`."""

import importlib.util
from typing import TYPE_CHECKING, Any

import numpy as np

from kilink.api.arguments import Call, call_with
from kilink.api.inputs import Input, as_tracklets, table_of
from kilink.api.links import restored
from kilink.api.messages import public
from kilink.api.pairs import two_sides, wanted
from kilink.api.results import records_of
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.selection import rows_of_pairs
from kilink.compiling.kernels import small_job
from kilink.errors import KilinkError
from kilink.runs.pairs import pair_blocks
from kilink.settings import Settings
from kilink.tally import Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@public
def plot(
    result: Any,
    source: Input | None = None,
    settings: Settings | None = None,
    *,
    reading: ReadOptions | None = None,
) -> "Figure":
    """Draw one link or one pair, as `--plot` does. It needs matplotlib.

    Parameters
    ----------
    result : record
        One link or pair, or its row of a table.
    source : path, table, a list of those, or Tracklets
        The astrometry that it came from. For a result of `pair(a, b)` that is `[a, b]`.
    settings, reading : optional
        As for the search.

    Returns
    -------
    matplotlib.figure.Figure
        It is not pyplot's. Save it with its `savefig`.

    Examples
    --------
    >>> figure = kilink.plot(next(kilink.link("examples/itf.txt")), "examples/itf.txt")
    >>> figure.savefig(io.BytesIO(), format="png")
    """
    if importlib.util.find_spec("matplotlib") is None:
        raise KilinkError(
            "plots need matplotlib, which comes with kilink's `plot` extra: pip install matplotlib"
        )
    call, (kind, records) = call_with(settings, reading), records_of(result, "result", "links", "pairs")
    if len(records) != 1:
        raise KilinkError(f"a plot shows one link or pair, not {len(records):,}; give one, such as links[0]")
    if kind == "pairs":
        return _pair_figure(records[0], source, call)
    from kilink.reports.link_plot import link_figure

    return link_figure(*restored(records, source, call))


def _pair_figure(record: Any, source: Any, call: Call) -> "Figure":
    from kilink.reports.pair_plot import pair_figure

    are_sides = isinstance(source, list | tuple) and len(source) == 2 and as_tracklets(source) is None
    if are_sides and record["chance"] is None:
        tracklets, described = two_sides(source[0], source[1], call)
    else:
        tracklets, described = table_of(source, call), []
    ends = record["a"], record["b"]
    if all(end in described for end in ends):  # sides that were read apart may have the same names
        rows = np.array([[described.index(end) for end in ends]])
    else:
        rows = rows_of_pairs(tracklets, [(wanted(ends[0], "result"), wanted(ends[1], "result"))])
    with small_job(True):
        (block,) = pair_blocks(tracklets, rows, call.settings, call.runner, call.progress, Tally())
        return pair_figure(tracklets, block, call.settings)
