"""The `kilink` program: finds the command, and turns failures into messages and exit statuses."""

import atexit
import gc
import importlib
import io
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Any, NoReturn

import click

from kilink.cli.ending import SIGPIPE, end_now, end_promptly_on_signals
from kilink.cli.output import SPELLED_OUT
from kilink.cli.overwriting import guarded
from kilink.errors import KilinkError
from kilink.text import printable

EXIT_ERROR = 2
COMPILING = "kilink: compiling numerical code, which can take a minute."

# Each is the click command of the same name in kilink.cli.NAME, imported only when it is asked for.
COMMANDS = (
    "pair",
    "batch",
    "link",
    "identify",
    "report",
    "fit",
    "ephem",
    "tracklets",
    "stations",
    "fetch",
    "compile",
)
_COMMANDS_WITH_KERNELS = set(COMMANDS) - {"stations", "fetch"}
_OPTIONS_WITH_OTHER_KERNELS = ("pair_list", "exhaustive", "keep_rejected", "scheduler")
_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Failure(click.ClickException):
    exit_code = EXIT_ERROR

    def show(self, file: Any = None) -> None:
        lines = map(printable, self.message.split("\n"))
        click.echo("kilink: error: " + "\n".join(lines), file=file, err=True)


def _compiled_ahead(name: str, callback: Callable[..., Any]) -> Callable[..., Any]:
    def run(**options: Any) -> Any:
        from kilink.compiling.ahead import compiling_ahead
        from kilink.execution.runner import available_cores

        is_usual = not any(options.get(option) for option in _OPTIONS_WITH_OTHER_KERNELS)
        with compiling_ahead(name if is_usual else None, options.get("jobs") or available_cores()):
            return callback(**options)

    return run


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = copy(getattr(importlib.import_module(f"kilink.cli.{cmd_name}"), cmd_name))
        command.callback = guarded(command.callback)
        if cmd_name in _COMMANDS_WITH_KERNELS:
            command.callback = _compiled_ahead(cmd_name, command.callback)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KilinkError as error:
            raise _Failure(str(error)) from error
        except BrokenPipeError:
            end_now(SIGPIPE)
        except OSError as error:
            cause = error.strerror or str(error)
            raise _Failure(f"{error.filename}: {cause}" if error.filename else cause) from error
        except MemoryError as error:
            raise _Failure("out of memory; try fewer --jobs, a shorter --max-gap or less input") from error


@click.group("kilink", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="kilink", prog_name="kilink", message="%(prog)s %(version)s")
@click.pass_context
def cli(ctx: click.Context) -> None:
    """Link asteroid tracklets with Keplerian integrals and least squares.

    Reads MPC 80-column and ADES astrometry. `kilink COMMAND --help` tells more.
    """
    wants_help = not set(ctx.help_option_names).isdisjoint(sys.argv)
    if ctx.invoked_subcommand in _COMMANDS_WITH_KERNELS and not wants_help:
        from kilink.compiling.ahead import on_first_compile

        ctx.with_resource(on_first_compile(_announce_compiling))
    gc.freeze()
    gc.enable()


def _announce_compiling() -> None:
    from kilink.compiling.cache import writable_cache

    unkept = "It cannot be kept for later runs: set NUMBA_CACHE_DIR to a folder that you may write in."
    click.echo(f"{COMPILING} {'Later runs reuse it.' if writable_cache() else unkept}", err=True)


def main() -> None:
    # kilink runs its own threads, and its matrices are tiny.
    os.environ.update(dict.fromkeys(_BLAS_THREAD_VARIABLES, "1"))
    end_promptly_on_signals()
    for stream in (sys.stdout, sys.stderr):  # help and messages hold Greek letters, which many consoles lack
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED_OUT)
    # A third of a short run would go to searching numba's modules for garbage, as they load and at exit.
    gc.disable()
    atexit.register(gc.freeze)
    try:
        cli(prog_name="kilink")
    except SystemExit as ending:
        if ending.code == EXIT_ERROR:
            _exit_with_error()
        raise
    except Exception:  # a bug. Python's own status, 1, would read as "no pair accepted"
        traceback.print_exc()
        _exit_with_error()


def _exit_with_error() -> NoReturn:
    """Leave without waiting for threads whose results nobody will read."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(EXIT_ERROR)
