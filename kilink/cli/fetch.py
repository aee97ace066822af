"""`kilink fetch`: an object's observations from the Minor Planet Center."""

import click

from kilink.cli.inputs import timeout_option
from kilink.cli.options import output_option
from kilink.cli.output import open_output
from kilink.text import counted, printable


@click.command(short_help="Download an object's 80-column records from the MPC.")
@click.argument("words", metavar="DESIGNATION", nargs=-1, required=True)
@click.option("--ades", is_flag=True, help="Print ADES XML, which keeps the stated errors.")
@timeout_option
@output_option
def fetch(words: tuple[str, ...], ades: bool, timeout_s: float, output: str | None) -> None:
    """Print the 80-column records that the Minor Planet Center holds for one object.

    DESIGNATION is a name, a number or a provisional designation, packed or not: Eros, 433, 2016 RD34,
    K16R34D, 9P or C/2020 F3. The output pipes into the other commands: kilink fetch 2016 RD34 | kilink link -
    """
    from kilink.astrometry.mpc_service import fetch_records

    name = " ".join(words)
    with open_output(output) as stream:
        lines = fetch_records(name, timeout_s, ades)
        stream.writelines(f"{line}\n" for line in lines)
    click.echo(f"kilink: fetched {counted(len(lines), 'line')} for {printable(name)}", err=True)
