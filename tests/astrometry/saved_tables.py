"""The made-up observations of `samples`, as columns, and the ways in which programs save them."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers

from tests.astrometry.samples import ADES_FIELDS, ADES_ROWS, table

ADES = dict(zip(ADES_FIELDS, map(list, zip(*ADES_ROWS, strict=True)), strict=True))
with iers.conf.set_temp("auto_download", False):
    UTC = Time([text[:-1] for text in ADES["obsTime"]], precision=6)
    TAI, TDB = UTC.tai, UTC.tdb
RA, DEC = np.array(ADES["ra"], float), np.array(ADES["dec"], float)
PLACE = {"ra": RA, "dec": DEC, "stn": ADES["stn"]}
PLAIN = {"mjd": UTC.mjd, **PLACE}
SIGMA_DEG = np.full(3, 0.2 / 3600)
STATION = {"default_station": "033"}


def csv(columns, delimiter=","):
    return table(
        list(columns), [list(map(str, row)) for row in zip(*columns.values(), strict=True)], delimiter
    )


def parquet(columns):
    pyarrow.parquet.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def by_astropy(columns, format_name, **options):
    with tempfile.TemporaryDirectory() as folder:
        Table(columns, **options).write(path := f"{folder}/table", format=format_name)
        return Path(path).read_text() if format_name.startswith("ascii") else Path(path).read_bytes()
