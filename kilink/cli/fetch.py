"""`kilink fetch`: an object's observations, or the catalogue of orbits, from the Minor Planet Center."""

import click

from kilink.cli.inputs import timeout_option
from kilink.cli.options import output_option
from kilink.cli.output import open_output
from kilink.cli.progress import NotesOnly, open_progress
from kilink.text import counted, printable


@click.command(short_help="Download an object's 80-column records, or MPCORB, from the MPC.")
@click.argument("words", metavar="DESIGNATION", nargs=-1)
@click.option("--ades", is_flag=True, help="Print ADES XML, which keeps the stated errors.")
@click.option("--catalogue", is_flag=True, help="Download MPCORB.DAT instead; compressed if -o ends in .gz.")
@timeout_option
@output_option
def fetch(words: tuple[str, ...], ades: bool, catalogue: bool, timeout_s: float, output: str | None) -> None:
    """Print the 80-column records that the Minor Planet Center holds for one object.

    DESIGNATION is a name, a number or a provisional designation, packed or not: Eros, 433, 2016 RD34,
    K16R34D, 9P or C/2020 F3. The output pipes into the other commands: kilink fetch 2016 RD34 | kilink link -
    """
    from kilink.astrometry.mpc_service import fetch_records

    if catalogue == bool(words) or (catalogue and ades):
        raise click.UsageError("give either a DESIGNATION, with or without --ades, or --catalogue.")
    if catalogue:
        _download_catalogue(timeout_s, output)
        return
    name = " ".join(words)
    with open_output(output) as stream:
        lines = fetch_records(name, timeout_s, ades, NotesOnly())
        stream.writelines(f"{line}\n" for line in lines)
    click.echo(f"kilink: fetched {counted(len(lines), 'line')} for {printable(name)}", err=True)


def _download_catalogue(timeout_s: float, output: str | None) -> None:
    from kilink.astrometry.mpc_service import fetch_catalogue

    with open_output(output) as stream, open_progress() as progress:
        if stream.isatty():
            raise click.UsageError("MPCORB has over a million lines; give -o MPCORB.DAT.gz.")
        blocks = fetch_catalogue(timeout_s, progress, (output or "").endswith(".gz"))
        size = sum(map(stream.buffer.write, blocks))
    click.echo(f"kilink: fetched MPCORB, {counted(size, 'byte')}", err=True)
