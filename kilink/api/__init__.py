"""kilink from Python. The commands run this same code, and print these records as JSON Lines."""

from kilink.api.inputs import Input, read
from kilink.api.known import identify
from kilink.api.links import link, report
from kilink.api.orbits import ephem, fit
from kilink.api.pairs import batch, pair
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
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
    "LinkRecord",
    "PairRecord",
    "Progress",
    "ReadOptions",
    "Settings",
    "Tracklets",
    "batch",
    "catalogue_from",
    "ephem",
    "fit",
    "fitted_links",
    "found_links",
    "identified",
    "identify",
    "link",
    "pair",
    "pair_blocks",
    "read",
    "report",
    "restored_links",
    "rows_across_files",
    "unidentified",
]
