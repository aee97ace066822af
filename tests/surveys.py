"""Helpers that run kilink on a simulation and compare with its truth."""

import numpy as np

import kilink
from benchmarks.simulation import Noise, simulate_pairs
from kilink.astrometry.options import ReadOptions


def table_of(simulation, folder):
    return kilink.read(simulation.write(folder / "simulated.obs"))[0]


def simulated_pairs(folder, count, kind="mba", sigma_arcsec=0.15, **options):
    """The table, the rows of each object's two tracklets, and their truth. kilink is told the true noise."""
    simulation = simulate_pairs(count, kind, noise=Noise(sigma_arcsec), **options)
    tracklets, _ = kilink.read(simulation.write(folder / "pairs.psv"), ReadOptions(sigma=sigma_arcsec))
    row_of = {name: row for row, name in enumerate(tracklets.names.astype(str))}
    rows = np.array([row_of[name] for name in simulation.tracklets["name"].astype(str)])
    return tracklets, rows.reshape(-1, 2), simulation.tracklets.reshape(-1, 2)


def names_of(pair):
    return pair["a"]["name"], pair["b"]["name"]


def owners_of(simulation):
    """Spurious tracklets own themselves."""
    names, objects = (simulation.tracklets[field].astype(str).tolist() for field in ("name", "object"))
    return {name: owner or name for name, owner in zip(names, objects, strict=True)}


def groups_of(links):
    return [frozenset(tracklet["name"] for tracklet in link["tracklets"]) for link in links]


def objects_of(simulation, least_tracklets=3):
    return {frozenset(names) for names in simulation.objects().values() if len(names) >= least_tracklets}
