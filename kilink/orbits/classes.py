"""The dynamical classes, by the osculating q and e. docs/orbits.md lists their bounds."""

import numpy as np

from kilink.parameters.orbits import (
    BELT_EDGE_AU,
    LONG_PERIOD_AXIS_AU,
    MARS_APHELION_AU,
    NEO_PERIHELION_AU,
    NEPTUNE_AU,
    TROJAN_ECCENTRICITY,
    TROJAN_EDGE_AU,
)

CLASSES = ("neo", "mars_crosser", "main_belt", "trojan", "centaur", "tno", "unbound", "other")


def classes_of(q_au: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Positions in CLASSES. The first that applies is taken."""
    a_au, found = q_au / np.maximum(1e-12, 1.0 - e), np.full(np.shape(e), CLASSES.index("other"))
    rules = {
        "unbound": e >= 1.0,
        "neo": (q_au < NEO_PERIHELION_AU) & (a_au < LONG_PERIOD_AXIS_AU),
        "mars_crosser": (q_au < MARS_APHELION_AU) & (a_au < BELT_EDGE_AU),
        "main_belt": a_au < BELT_EDGE_AU,
        "trojan": (a_au < TROJAN_EDGE_AU) & (e < TROJAN_ECCENTRICITY),
        "centaur": (a_au > TROJAN_EDGE_AU) & (a_au < NEPTUNE_AU),
        "tno": (a_au > NEPTUNE_AU) & (q_au > TROJAN_EDGE_AU),
    }
    for name, applies in reversed(rules.items()):
        found[applies] = CLASSES.index(name)
    return found
