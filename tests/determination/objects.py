"""Simulated objects under their own names, as `fit` takes them."""

import numpy as np

import kilink
from tests.assist_reference import body_state, trajectory
from tests.cli.invoking import run

EPOCH = 58_000.0


def named(simulation):
    owners = dict(zip(*(simulation.tracklets[key].astype(str) for key in ("name", "object")), strict=True))
    numbers = {owner: k for k, owner in enumerate(dict.fromkeys(owners.values()))}
    lines = simulation.text().splitlines()
    return "".join(f"     o{numbers[owners[line[5:12]]]:06}{line[12:]}\n" for line in lines), list(numbers)


def fits_of(simulation, folder, **options):
    """By the simulation's name of each object."""
    text, owners = named(simulation)
    (folder / "objects.obs").write_text(text)
    return {owners[int(fit["name"][1:])]: fit for fit in kilink.fit(folder / "objects.obs", **options)}


def saved_fits(simulation, folder):
    text, owners = named(simulation)
    run("fit", "-", "--format", "jsonl", "-o", folder / "fits.jsonl", stdin=text)
    return folder / "fits.jsonl", {owner: f"o{k:06}" for k, owner in enumerate(owners)}


def falling_body(miss_au):
    """A state at EPOCH, three days from the Earth at 8 km/s, out of the night sky."""
    earth = body_state("Earth", EPOCH)
    outward = earth[:3] / np.linalg.norm(earth[:3])
    state = earth + np.append(0.014 * outward, -0.014 / 3.0 * outward)
    near = trajectory(state, EPOCH, [EPOCH + 2.5])[0] - body_state("Earth", EPOCH + 2.5)
    state[3:] += (np.array([0.0, 0.0, miss_au]) - near[:3] - 0.5 * near[3:]) / 3.0
    return state
