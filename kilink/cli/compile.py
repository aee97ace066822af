"""`kilink compile`."""

import json
import warnings
from importlib.resources import as_file, files
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from kilink.errors import KilinkError


@click.command(short_help="Compile all numerical code now, for containers and cluster nodes.")
def compile() -> None:
    """Compile all numerical code now, so that no later run waits for it."""
    from kilink.compiling.kernels import no_small_jobs
    from kilink.compiling.machine_code import cache_folders, writable_cache

    if (folder := writable_cache()) is None:
        raise KilinkError(f"cannot write in {cache_folders()[-1]}; set NUMBA_CACHE_DIR to a folder of yours")
    with (
        no_small_jobs(),
        as_file(files("kilink.cli") / "sample.obs") as path,
        warnings.catch_warnings(action="ignore"),
    ):
        _try_everything(str(path))
    click.echo(f"kilink: the compiled code is in {folder}", err=True)


def _try_everything(sample: str) -> None:
    """The sample is simulated, and takes every stage of every search."""
    import numpy as np

    import kilink
    from kilink.fitting.admissible import ORDINARY
    from kilink.fitting.minima import chi2_map

    tracklets, _ = kilink.read(sample)
    first, second = tracklets.attributables[:2]
    chi2_map(first, second, np.ones(1), np.ones(1), ORDINARY)
    list(kilink.batch(tracklets))
    list(kilink.batch(tracklets, kilink.Settings(exhaustive=True, gcd_method="paper")))
    links = list(kilink.link(tracklets, kilink.Settings(max_gap_days=3000.0)))
    list(kilink.link(tracklets))
    list(kilink.fit(tracklets))
    with TemporaryDirectory() as folder:
        (orbits := Path(folder, "orbits.jsonl")).write_text(json.dumps(links[0]))
        list(kilink.ephem(orbits, "500", [links[0]["orbit"]["epoch_mjd_tdb"]]))
        list(kilink.identify(tracklets, orbits=orbits))
