"""A warm `kilink pair`, against importing its dependencies and nothing else; then the first runs."""

import os
import subprocess
import sys
from importlib.metadata import packages_distributions
from tempfile import TemporaryDirectory

import click

from benchmarks.measuring import EXAMPLES, kilink, measure, measure_in_turns, warm_up

PAIR = kilink("pair", EXAMPLES / "a.obs", EXAMPLES / "b.obs")
FIRST_RUNS = {
    "pair": PAIR,
    "batch": kilink("batch", EXAMPLES / "itf.txt"),
    "link": kilink("link", EXAMPLES / "itf.txt"),
    "link --jobs 1": kilink("link", EXAMPLES / "itf.txt", "--jobs", "1"),
    "compile": kilink("compile"),
}
_LIST_MODULES = """
import sys
from kilink.cli.main import cli
try:
    cli(sys.argv[1:])
except SystemExit:
    print(*sys.modules)
"""


def modules_loaded() -> list[str]:
    """Those of other packages that the command loads, in its order."""
    run = subprocess.run([sys.executable, "-c", _LIST_MODULES, *PAIR[3:]], capture_output=True, check=True)
    packages = packages_distributions().keys() - {"kilink"}
    return [name for name in run.stdout.decode().splitlines()[-1].split() if name.split(".")[0] in packages]


def _importing(modules: list[str]) -> list[str]:
    # A few entries of sys.modules are made by their package, and cannot be imported by name.
    script = "import sys\nfor name in sys.argv[1:]:\n try: __import__(name)\n except ImportError: pass"
    return [sys.executable, "-c", script, *modules]


@click.command(help=__doc__)
@click.option("--repeats", default=7, show_default=True)
@click.option("--first/--no-first", default=True, help="Also run each command once with nothing compiled.")
def main(repeats: int, first: bool) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as kilink does, or its imports would be the cheaper ones
    # An installed package has bytecode, which a checkout may lack.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = click.get_current_context().with_resource(TemporaryDirectory())
    measure(PAIR)
    modules = modules_loaded()
    packages = [name for name in modules if "." not in name and not name.startswith("_")]
    commands = [PAIR, _importing(packages), _importing(modules), kilink("--help")]
    pair, shallow, deep, usage = measure_in_turns(commands, repeats)
    print(f"packages: {', '.join(sorted(packages))}")
    print(f"kilink pair                        {pair}")
    print(f"import the packages                {shallow}   pair takes ×{pair.wall_s / shallow.wall_s:.2f}")
    print(f"and the submodules that pair loads {deep}   pair takes ×{pair.wall_s / deep.wall_s:.2f}")
    print(f"kilink --help                      {usage}")
    if first:
        warm_up("link")  # for the bytecode
        for name, command in FIRST_RUNS.items():
            with TemporaryDirectory() as empty:
                os.environ["NUMBA_CACHE_DIR"] = empty
                print(f"{'a first ' + name:34} {measure(command)}")


if __name__ == "__main__":
    main()
