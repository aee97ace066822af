"""The options on how to write links, which `link` and `report` share."""

import re

import click

from kilink.cli import options
from kilink.cli.plotting import plot_option

_LINK_FORMATS = ("identifications", "mpcorb", "obs80", "html", "ades-psv", "ades-xml")


def _link_id(_ctx: click.Context, _param: click.Parameter, text: str | None) -> str | None:
    if text is not None and not re.fullmatch(r"[L-Z]\d{6}", text):
        raise click.BadParameter("give a link's id as the output shows it, such as L000012")
    return text


_OPTIONS = (
    options.format_option(*_LINK_FORMATS),
    options.output_option,
    click.option(
        "--also",
        type=(click.Choice([*options.FORMATS, *_LINK_FORMATS]), options.WRITTEN_FILE),
        multiple=True,
        metavar="FORMAT FILE",
        help="Write the same links in a further format. May be repeated.",
    ),
    options.residuals_option,
    plot_option,
    click.option(
        "--plot-link", metavar="ID", callback=_link_id, help="The link to draw.  [default: the first]"
    ),
    options.max_chance_option,
    click.option("--submitter", metavar="NAME", help="For identifications: your name as the MPC prints it."),
    click.option("--email", metavar="ADDRESS", help="For identifications: your address."),
    click.option("--comment", default="", help="For identifications: a comment to the MPC."),
    click.option(
        "--all", "all_links", is_flag=True, help="For identifications: keep links that miss an MPC rule."
    ),
    click.option(
        "--split",
        type=click.IntRange(min=1),
        metavar="N",
        help="For identifications: write numbered files of at most N links each.",
    ),
    click.option(
        "--ades-header",
        type=click.Path(exists=True, dir_okay=False),
        metavar="FILE",
        help="For ADES: the # and ! lines that head a submission.",
    ),
)


def link_output_options(command: options.Command) -> options.Command:
    """LinkOutputs takes their values."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def fit_output_options(command: options.Command) -> options.Command:
    """What the user has grouped has no `chance`."""
    for option in reversed(_OPTIONS):
        command = command if option is options.max_chance_option else option(command)
    return command


again_option = click.option(
    "--again", is_flag=True, help="From a store: let a submission hold what an earlier one has held."
)
