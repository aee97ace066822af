"""kilink from Python. The commands run this same code, and print these records as JSON Lines."""

from kilink.api.catalogues import read_orbits
from kilink.api.inputs import Input, read
from kilink.api.known import identify
from kilink.api.links import link, report
from kilink.api.messages import KilinkWarning
from kilink.api.orbits import ephem, fit
from kilink.api.pairs import batch, pair
from kilink.api.plots import plot
from kilink.api.results import Results
from kilink.api.selecting import select
from kilink.api.tables import detection_table, to_table
from kilink.api.writing import write
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.orbits.table import Orbits
from kilink.progress import Progress
from kilink.reports.schema import EphemerisRecord, IdentificationRecord, LinkRecord, PairRecord
from kilink.runs.fits import fitted_links
from kilink.runs.known import catalogue_from, identified, unidentified
from kilink.runs.links import found_links, restored_links
from kilink.runs.pairs import FEW_PAIRS, pair_blocks, rows_across_files
from kilink.settings import Settings

__all__ = [
    "FEW_PAIRS",
    "EphemerisRecord",
    "IdentificationRecord",
    "Input",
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
    "catalogue_from",
    "detection_table",
    "ephem",
    "fit",
    "fitted_links",
    "found_links",
    "identified",
    "identify",
    "link",
    "pair",
    "pair_blocks",
    "plot",
    "read",
    "read_orbits",
    "report",
    "restored_links",
    "rows_across_files",
    "select",
    "to_table",
    "unidentified",
    "write",
]
