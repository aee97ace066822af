"""What `kilink link --store` and `kilink report` do with a store."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from typing import Any

import click
from click.core import ParameterSource

from kilink.astrometry.options import ReadOptions
from kilink.caps import cap_notes
from kilink.cli import options
from kilink.cli.inputs import read_inputs
from kilink.cli.link_outputs import LinkOutputs
from kilink.cli.progress import open_progress
from kilink.cli.running import runner_for
from kilink.reports.saved_links import read_ids
from kilink.runs.known import catalogue_from, recogniser
from kilink.runs.stores import update_summary, within_chance
from kilink.store.database import Database, open_store
from kilink.store.options import agree_options
from kilink.store.reporting import changed_ids, found_links, present_ids
from kilink.store.submissions import remember
from kilink.tally import Tally
from kilink.text import counted


def _write(
    database: Database, ids: list[str], outputs: LinkOutputs, max_chance: float, choices: dict[str, Any]
) -> list[str]:
    """Gives a remark on those that were hidden."""
    links = found_links(database, ids, choices["residuals"], outputs.need_records, choices["again"])
    shown = count()
    outputs.write(found for found, _ in zip(within_chance(links, max_chance), shown, strict=False))
    hidden = len(ids) - next(shown)
    return [f"{counted(hidden, 'link')} hidden by --max-chance {max_chance:g}"] * (hidden > 0)


def link_into_store(
    files: tuple[str, ...], orbits: tuple[str, ...], reading: ReadOptions, choices: dict[str, Any]
) -> None:
    """The update is committed before anything is printed, and a submission is remembered once it is whole."""
    from kilink.store.intake import take_input
    from kilink.store.updating import Search, update_links

    source_of = click.get_current_context().get_parameter_source
    given = [name for name in choices if source_of(name) is not ParameterSource.DEFAULT]
    settings, tally, outputs = options.settings_from(choices), Tally(), LinkOutputs(choices, stored=True)
    with open_store(choices["store"], writes=True, creates=True) as database:
        settings, reading = agree_options(database, settings, reading, given)
        with ExitStack() as stack:
            progress = outputs.open(stack, stack.enter_context(open_progress()))
            tracklets, report = read_inputs(files, reading, progress)
            catalogue = catalogue_from(orbits, reading, progress) if orbits else None
            with runner_for(
                tracklets, replace(settings, max_chance=1.0), progress, known=catalogue
            ) as runner:
                search, snapshot = Search(settings, runner, progress, tally), choices["snapshot"]
                recognise = recogniser(catalogue, search)
                intake = take_input(database, tracklets, report.files, snapshot, recognise, progress)
                del tracklets
                update_links(database, intake, search)
            ids = changed_ids(database, intake and intake.update)
            hidden = _write(database, ids, outputs, settings.max_chance, choices)
            summary = outputs.finish(
                [report.summary(), *cap_notes(tally.dropped), *update_summary(database, intake), *hidden]
            )
        remember(database, outputs.submitted)
    click.echo("\n".join(summary), err=True)
    outputs.draw()


def report_store(store: str, only: str | None, choices: dict[str, Any]) -> None:
    settings, outputs = options.settings_from(choices), LinkOutputs(choices, stored=True)
    wanted = None if only is None else read_ids(only)
    with open_store(store, writes=bool(outputs.submissions)) as database:
        with ExitStack() as stack:
            outputs.open(stack, stack.enter_context(open_progress()))
            ids = present_ids(database, wanted)
            hidden = _write(database, ids, outputs, settings.max_chance, choices)
            summary = outputs.finish([f"{counted(len(ids), 'link')} from the store", *hidden])
        if outputs.submitted:
            remember(database, outputs.submitted)
    click.echo("\n".join(summary), err=True)
    outputs.draw()
