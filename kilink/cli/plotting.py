"""The --plot option."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

import click

from kilink.cli.output import open_binary_output, require_writable_folder
from kilink.cli.overwriting import WrittenFile
from kilink.errors import KilinkError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg")


def _check(ctx: click.Context, _param: click.Parameter, path: str | None) -> str | None:
    """Everything that could stop the plot is checked before the run, which may be long."""
    if path is None or ctx.resilient_parsing:
        return path
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise click.BadParameter("the file's name must end in .png, .pdf or .svg")
    if importlib.util.find_spec("matplotlib") is None:
        raise KilinkError(
            "--plot needs matplotlib, which comes with kilink's `plot` extra: pip install matplotlib"
        )
    require_writable_folder(path)
    return path


plot_option = click.option(
    "--plot",
    type=WrittenFile(dir_okay=False, readable=False),
    callback=_check,
    help="Also draw the result, as .png, .pdf or .svg.",
)


def save_figure(figure: Figure, path: str) -> None:
    with open_binary_output(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)
