"""Arcs made from a simulation's truth, to call the kernels on."""

import numpy as np

from kilink.evidence.arc_odds import Evidence, fit_and_weigh, set_anchor
from kilink.evidence.background import background_of
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ARC, ArcSet, new_fitter
from kilink.linking.links import link_run_of
from kilink.orbits.ephemeris import tabulate_planets
from kilink.progress import Progress
from kilink.search.table import search_table_of
from kilink.settings import Settings
from kilink.tally import Tally


def truth_by_row(simulation, tracklets):
    return simulation.tracklets[
        np.searchsorted(
            simulation.tracklets["name"], tracklets.names.astype(simulation.tracklets["name"].dtype)
        )
    ]


def evidence_of(tracklets):
    attributables = tracklets.attributables
    planets = tabulate_planets(*attributables["mjd_tdb"][[0, -1]])
    return Evidence(new_fitter(attributables, planets), background_of(attributables))


def run_of(tracklets):
    table = search_table_of(tracklets, Runner(1), Progress(), singles=True)
    return link_run_of(table, Settings(), Runner(1), Progress(), Tally())


def true_arc(truth, rows):
    """Not fitted: its state is the truth at the middle one of its rows."""
    arc, middle = np.zeros(1, ARC)[0], truth[rows[len(rows) // 2]]
    arc["size"], arc["rows"][: len(rows)] = len(rows), rows
    orbit = arc["orbit"]
    orbit["epoch_mjd_tdb"], orbit["state"], orbit["nearest_au"] = middle[
        ["epoch_mjd_tdb", "state", "range_au"]
    ]
    return arc


def fitted_arcs(evidence, truth, groups):
    """An ArcSet with its odds, of each group of rows."""
    arcs = [true_arc(truth, rows) for rows in groups]
    for arc in arcs:
        assert fit_and_weigh(evidence, arc, True)
        set_anchor(evidence, arc)
        arc["orbit"]["weakest"], arc["orbit"]["rival"] = 50.0, -np.inf
    return ArcSet.joined(ArcSet.of(arc["orbit"], arc["rows"][: arc["size"]]) for arc in arcs)


def rows_by_object(truth):
    return [np.flatnonzero(truth["object"] == name) for name in np.unique(truth["object"]) if name]
