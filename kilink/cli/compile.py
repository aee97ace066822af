"""`kilink compile`."""

import json
import warnings
from importlib.resources import as_file, files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click

from kilink.cli.progress import open_progress
from kilink.errors import KilinkError

if TYPE_CHECKING:
    import numpy as np

    from kilink.astrometry.table import Tracklets


@click.command(short_help="Compile all numerical code now, for containers and cluster nodes.")
@click.option(
    "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="Processes, up to 4.  [default: one a core]"
)
def compile(jobs: int | None) -> None:
    """Compile all numerical code now, so that no later run waits for it."""
    from kilink.compiling.cache import cache_folders, writable_cache
    from kilink.compiling.kernels import no_small_jobs

    if (folder := writable_cache()) is None:
        raise KilinkError(f"cannot write in {cache_folders()[-1]}; set NUMBA_CACHE_DIR to a folder of yours")
    with (
        open_progress() as progress,
        no_small_jobs(),
        as_file(files("kilink.cli") / "sample.obs") as path,
        warnings.catch_warnings(action="ignore"),
    ):
        progress.begin("compiling", None, "kernels")
        _try_everything(str(path))
    click.echo(f"kilink: the compiled code is in {folder}", err=True)


def _try_everything(sample: str) -> None:
    """The sample is simulated, and takes every stage of every search."""
    import numpy as np

    import kilink
    from kilink.astrometry.subsets import without

    tracklets, _ = kilink.read(sample)
    formed, _ = kilink.read(sample, kilink.ReadOptions(ignore_names=True))
    _try_rare_paths(tracklets.attributables)
    list(kilink.batch(tracklets))
    list(kilink.batch(tracklets, kilink.Settings(gcd_method="roots")))
    list(kilink.batch(tracklets, kilink.Settings(exhaustive=True, gcd_method="paper")))
    links = list(kilink.link(tracklets, kilink.Settings(max_gap_days=3000.0)))
    list(kilink.link(tracklets))
    _try_agreement(tracklets)
    list(kilink.link(formed, kilink.Settings(chains="always")))
    fits = list(kilink.fit(tracklets, samples=1))
    with TemporaryDirectory() as folder:
        (orbits := Path(folder, "orbits.jsonl")).write_text(f"{json.dumps(links[0])}\n{json.dumps(fits[0])}")
        list(kilink.ephem(orbits, "500", [links[0]["orbit"]["epoch_mjd_tdb"]]))
        list(kilink.identify(tracklets, orbits=orbits))
        list(kilink.report(orbits, tracklets))
        orbits.write_text("name,q,e,i,node,peri,tp,epoch\nA,2.0,0.5,1.0,1.0,1.0,60000.0,60000.0\n")
        list(kilink.ephem(orbits, "500", [60000.0]))
    list(kilink.identify(tracklets, known=without(tracklets, np.arange(len(tracklets) - 1))))


def _try_agreement(tracklets: "Tracklets") -> None:
    """Only a large file needs this search. The first two nights of the sample's links serve as its pairs."""
    import numpy as np

    from kilink.execution.runner import Runner
    from kilink.fitting.arcs import ArcSet
    from kilink.linking.links import link_run_of, proposed
    from kilink.linking.resuming import Proposals
    from kilink.linking.years.agreeing import link_by_agreement
    from kilink.progress import Progress
    from kilink.search.table import search_table_of
    from kilink.settings import Settings
    from kilink.tally import Tally

    runner, progress, years = Runner(1), Progress(), Settings(max_gap_days=3000.0)
    run = link_run_of(search_table_of(tracklets, runner, progress), years, runner, progress, Tally())
    links = proposed(run, Proposals(), Settings())[1].links
    places = np.arange(len(links.rows)) - np.repeat(links.columns.starts[:-1], links.sizes)
    link_by_agreement(run, ArcSet.joined([]), links.only(places < 2), years)


def _try_rare_paths(attributables: "np.ndarray") -> None:
    """Plots, `--all-systems`, a comet's catalogue line, and a conflict between links."""
    import numpy as np

    from kilink.evidence.arc_odds import Evidence
    from kilink.evidence.background import background_of
    from kilink.fitting.admissible import ORDINARY
    from kilink.fitting.arcs import ORBIT, new_fitter
    from kilink.fitting.minima import chi2_map
    from kilink.integrals.pipeline import diagnose
    from kilink.integrals.systems import other_systems
    from kilink.linking.conflicts import refitted
    from kilink.orbits.elements import Elements, state_past_perihelion
    from kilink.orbits.ephemeris import tabulate_planets
    from kilink.orbits.kepler import propagate

    first, second = attributables[0], attributables[-1]
    chi2_map(first, second, np.ones(1), np.ones(1), ORDINARY)
    diagnose(first, second)
    other_systems(first, second)
    propagate(state_past_perihelion(1.0, Elements(2.0, 0.5, 1.0, 1.0, 1.0, 0.0), 0.0, 0.0), 1.0)
    fitter = new_fitter(attributables, tabulate_planets(first["mjd_tdb"], second["mjd_tdb"]))
    refitted(Evidence(fitter, background_of(attributables)), np.zeros(1, ORBIT)[0], np.arange(3))
