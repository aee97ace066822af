"""How well p9, p18, the ε-gcd and the fit tell true pairs from decoys, as a Markdown table."""

from pathlib import Path

import click
import numpy as np

from benchmarks.pair_sets import PairSet, bound_ranges, data_argument, pair_sets
from kilink.evidence.verdicts import Verdict
from kilink.execution.runner import Runner
from kilink.integrals.choices import GCD_METHODS
from kilink.pairing.pairs import judge_pairs
from kilink.progress import Progress
from kilink.settings import Settings
from kilink.tally import Tally


def ranges_by_method(pairs: PairSet) -> dict[str, np.ndarray]:
    """The ρ2 of each method's accepted orbits, one row a pair."""
    ranges: dict[str, np.ndarray] = {}
    for name in GCD_METHODS:
        algebra = pairs.algebra(name)
        ranges |= {method: bound_ranges(algebra[method]) for method in ("p9", "p18")}
        ranges[f"ε-gcd, `{name}`"] = bound_ranges(algebra["gcd"])
    blocks = judge_pairs(pairs.tracklets, pairs.rows, Settings(), Runner(), Progress(), Tally())
    fits = np.concatenate([block.pairs for block in blocks])
    ranges["fit"] = np.where(fits["verdict"] == Verdict.ACCEPT, fits["minima"]["rho2_au"][:, 0], np.nan)[
        :, None
    ]
    return ranges


@click.command(help=f"{__doc__} DATA is the folder of the real sets; without it, only simulated pairs count.")
@data_argument
def main(data: Path | None) -> None:
    header = ["method"]
    rows: dict[str, list[str]] = {}
    for pairs in pair_sets(data, seed=1):  # not the seed that gcd_study chooses on
        header.append(pairs.name)
        ranges = ranges_by_method(pairs)
        for method, rho2_au in ranges.items():
            true, decoys = pairs.shares_accepted(rho2_au)
            rows.setdefault(method, [method]).append(f"{100 * true:.1f} / {100 * decoys:.1f}")
        if np.isfinite(pairs.rho2_au).any():
            header.append("median error in ρ2")
            for method, rho2_au in ranges.items():
                rows[method].append(f"{100 * pairs.median_range_error(rho2_au):.1f} %")
    click.echo("Per cent of true pairs accepted / of decoys accepted.\n")
    for row in (header, ["---"] * len(header), *rows.values()):
        click.echo(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
