"""Finds the names that files of orbits give to more than one orbit."""

from collections.abc import Iterator

import numpy as np

from kilink.astrometry.ordering import sort_keys
from kilink.orbits.table import Orbits
from kilink.text import counted, first_names


def name_clashes(orbits: Orbits, files: list[str], counts: list[int]) -> Iterator[str]:
    """A warning for each two files that clash, or one that does with itself. `counts`: each one's orbits."""
    if len(orbits) < 2:
        return
    keys = sort_keys([orbits.packed], 62)
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero((np.diff(keys[order]) == 0) & (orbits.packed[order[1:]] != b""))
    rows, states = order[[repeats, repeats + 1]], orbits.entries["state"]
    rows = rows[:, (states[rows[0]] != states[rows[1]]).any(axis=1)]
    sources = np.searchsorted(np.cumsum(counts), rows, "right")
    for a, b in np.unique(sources.T, axis=0).tolist():
        names = np.unique(orbits.names[rows[0, (sources[0] == a) & (sources[1] == b)]])
        who = f"{files[a]} gives" if a == b else f"{files[a]} and {files[b]} give"
        yield (
            f"{who} {counted(len(names), 'name')} to different orbits. All are used, "
            f"and the results cannot tell them apart: {first_names(map(bytes.decode, names))}"
        )
