"""The dynamical classes, by the osculating q and e. docs/orbits.md lists their bounds."""

import numpy as np

from kilink.compiling.kernels import inlined, kernel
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
_NEO, _MARS_CROSSER, _MAIN_BELT, _TROJAN, _CENTAUR, _TNO, _UNBOUND, _OTHER = range(len(CLASSES))


@inlined
def _class_of(q_au: float, e: float) -> int:
    if not e < 1.0:
        return _UNBOUND
    a_au = q_au / (1.0 - e)
    if q_au < NEO_PERIHELION_AU and a_au < LONG_PERIOD_AXIS_AU:
        return _NEO
    if a_au < BELT_EDGE_AU:
        return _MARS_CROSSER if q_au < MARS_APHELION_AU else _MAIN_BELT
    if a_au < TROJAN_EDGE_AU:
        return _TROJAN if e < TROJAN_ECCENTRICITY else _OTHER
    if a_au < NEPTUNE_AU:
        return _CENTAUR
    return _TNO if q_au > TROJAN_EDGE_AU else _OTHER


@kernel
def _write_classes(q_au: np.ndarray, e: np.ndarray, classes: np.ndarray) -> None:
    for k in range(len(classes)):
        classes[k] = _class_of(q_au[k], e[k])


def classes_of(q_au: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Positions in CLASSES."""
    classes = np.empty(e.size, np.int64)
    _write_classes(q_au.flatten(), e.flatten(), classes)
    return classes.reshape(e.shape)
