"""Helpers that run kilink on a simulation and compare with its truth."""

import kilink


def table_of(simulation, folder):
    return kilink.read(simulation.write(folder / "simulated.obs"))[0]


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
