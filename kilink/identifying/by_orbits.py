"""Identifies tracklets with the orbits of a catalogue."""

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Runner
from kilink.identifying.choice import accepted, judged, likeliest
from kilink.identifying.claims import Search
from kilink.identifying.results import IDENTIFICATION, Identified
from kilink.orbits.table import Orbits
from kilink.parameters.identify import MATCH_LOG_ODDS
from kilink.progress import Progress
from kilink.search.table import search_table_of


def identify_in_catalogue(
    tracklets: Tracklets,
    catalogue: Orbits,
    ephemeris: str | None,
    runner: Runner,
    progress: Progress,
    candidates: int = 0,
) -> Identified:
    """With `candidates`, so many objects are ranked for each tracklet, near misses too."""
    # No work directory keeps this density, since a search for links may follow and keep its own.
    table = search_table_of(tracklets, Runner(runner.jobs), progress, singles=True, spares=True)
    table.report_omissions(progress)
    if not len(table.rows):
        return Identified(tracklets, catalogue, np.empty(0, IDENTIFICATION), candidates > 0)
    search = Search(table, ephemeris, runner, progress)
    claims, vague = search.claims(catalogue, "catalogue", candidates > 0)
    search.report_vague(vague, len(catalogue))
    matches = judged(claims, table.attributables)
    matches = matches[
        likeliest(matches, "row", candidates) if candidates else accepted(matches, MATCH_LOG_ODDS)
    ]
    matches["row"] = table.rows[matches["row"]]
    return Identified(tracklets, catalogue, matches, candidates > 0)
