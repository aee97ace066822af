"""Links a table of raw detections, and then a control in which no link is real, or a tenth of its sky.

The table is CSV with the columns id, mjd, ra and dec.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv

from benchmarks import measuring

_SHIFT_DEG = (1.0, 3.0)  # far more than a prediction's error, and little against the size of the sky's crowds


def _changed(table: pa.Table, **columns: np.ndarray) -> pa.Table:
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names})


def shuffled(table: pa.Table, seed: int) -> pa.Table:
    """Each night is turned about the pole by an angle of its own, which keeps its tracklets and densities."""
    rng, mjd = np.random.default_rng(seed), table["mjd"].to_numpy()
    quietest = np.histogram(mjd % 1.0, 24, (0.0, 1.0))[0].argmin() / 24.0
    nights, night = np.unique(np.floor(mjd - quietest), return_inverse=True)
    turns_deg = rng.uniform(*_SHIFT_DEG, len(nights)) * rng.choice([-1.0, 1.0], len(nights))
    return _changed(table, ra=(table["ra"].to_numpy() + turns_deg[night]) % 360.0)


def strip(table: pa.Table, share: float) -> pa.Table:
    """That share of the rows, in one stretch of right ascension about the middle of the field."""
    ra = np.radians(table["ra"].to_numpy())
    offsets = np.abs(np.angle(np.exp(1j * ra) / np.exp(1j * ra).mean()))
    return table.filter(offsets <= np.quantile(offsets, share))


def _report(label: str, table: pa.Table) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, links = Path(folder, "detections.csv"), Path(folder, "links.jsonl")
        pyarrow.csv.write_csv(table, source)
        command = [sys.executable, "-m", "kilink", "link", source, "-j1", "--format", "jsonl", "-o", links]
        _, status, usage = os.wait4(subprocess.Popen(list(map(str, command))).pid, 0)
        if status:
            raise click.ClickException("kilink link failed")
        records = list(map(orjson.loads, links.read_bytes().splitlines()))
    chances = np.array([record["chance"] for record in records])
    met = sum(record["mpc_rules"]["met"] for record in records)
    print(
        f"{label}: {len(table):,} detections, {len(records):,} links, {(chances < 0.001).sum():,} with a "
        f"chance under 0.001, {met:,} within the MPC's rules; "
        f"{usage.ru_utime + usage.ru_stime:.1f} CPU s, {usage.ru_maxrss / 1024:,.0f} MB"
    )


@click.command(help=__doc__)
@measuring.file_argument
@click.option(
    "--scaling", is_flag=True, help="Link a tenth of the sky and all of it, in place of the control."
)
@click.option("--seed", default=0)
def main(file: Path, scaling: bool, seed: int) -> None:
    table = pyarrow.csv.read_csv(file)
    _report("as given", table)
    _report(*(("a tenth", strip(table, 0.1)) if scaling else ("nights shuffled", shuffled(table, seed))))


if __name__ == "__main__":
    main()
