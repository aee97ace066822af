"""Link asteroid tracklets with Keplerian integrals and least squares."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kilink.api import (
        KilinkWarning,
        Orbits,
        Results,
        batch,
        detection_table,
        ephem,
        fit,
        identify,
        link,
        pair,
        plot,
        read,
        read_orbits,
        report,
        select,
        to_table,
        write,
    )
    from kilink.astrometry.options import ReadOptions
    from kilink.astrometry.table import Tracklets
    from kilink.errors import KilinkError
    from kilink.progress import Progress
    from kilink.reports.schema import EphemerisRecord, IdentificationRecord, LinkRecord, PairRecord
    from kilink.settings import Settings

__all__ = [
    "EphemerisRecord",
    "IdentificationRecord",
    "KilinkError",
    "KilinkWarning",
    "LinkRecord",
    "Orbits",
    "PairRecord",
    "Progress",
    "ReadOptions",
    "Results",
    "Settings",
    "Tracklets",
    "batch",
    "detection_table",
    "ephem",
    "fit",
    "identify",
    "link",
    "pair",
    "plot",
    "read",
    "read_orbits",
    "report",
    "select",
    "to_table",
    "write",
]


def __getattr__(name: str) -> Any:
    """Loads the public names on first use, so that the command line starts without NumPy and numba."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("kilink")
    if name not in __all__:
        raise AttributeError(f"module 'kilink' has no attribute {name!r}")
    return getattr(importlib.import_module("kilink.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
