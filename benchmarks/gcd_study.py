"""Ranks ways to compute the ε-gcd by the share of true pairs accepted minus the share of decoys accepted."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from benchmarks.gcd_variants import DEFLATIONS, SCALINGS, roots_of, sylvester_gcds
from benchmarks.pair_sets import PairSet, bound_ranges, data_argument, pair_sets
from kilink.compiling.kernels import allocating_kernel
from kilink.integrals.conic import pair_of_records
from kilink.integrals.pipeline import is_degenerate, polynomials_of
from kilink.integrals.published_gcd import gcd_rho1
from kilink.integrals.results import SOLUTION
from kilink.integrals.solutions import fill_solution

UNITS_AU = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
SYLVESTER_EPSILONS = [10.0**-k for k in range(13)]
ROOT_EPSILONS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7)


class Variant(NamedTuple):
    deflation: str
    scaling: str
    unit_au: float
    rank_rule: str
    extraction: str
    epsilon: float


PUBLISHED = Variant("none", "unit norm", 1.0, "gap", "Euclid", 1e-4)


@allocating_kernel
def _blank_unless_bound(ends: np.ndarray, roots: np.ndarray, solution: Any) -> None:
    for k in range(len(ends)):
        pair = pair_of_records(ends[k, 0], ends[k, 1])
        for j, rho2 in enumerate(roots[k]):
            if not (fill_solution(pair, gcd_rho1(pair, rho2), rho2, solution) and solution.bound):
                roots[k, j] = np.nan


def ranges_by_variant(pairs: PairSet) -> Iterator[tuple[Variant, np.ndarray]]:
    for epsilon in ROOT_EPSILONS:
        algebra = pairs.algebra("roots", epsilon)
        yield (
            Variant("roots with no orbit", "-", 1.0, "-", "shared roots", epsilon),
            bound_ranges(algebra["gcd"]),
        )
    ends, solution = pairs.tracklets.attributables[pairs.rows], np.zeros(1, SOLUTION)[0]
    _, p9, p18 = zip(*(polynomials_of(*both) for both in ends), strict=True)
    roots = [np.where(is_degenerate(algebra)[:, None], np.nan, roots_of(np.array(p))) for p in (p9, p18)]
    for deflation, scaling, unit_au in product(DEFLATIONS, SCALINGS, UNITS_AU):
        found = sylvester_gcds(*DEFLATIONS[deflation](*roots), scaling, unit_au, SYLVESTER_EPSILONS)
        for choices, divisor_roots in found.items():
            rho2_au = np.where(divisor_roots.imag == 0.0, divisor_roots.real, np.nan)
            _blank_unless_bound(ends, rho2_au, solution)
            yield Variant(deflation, scaling, unit_au, *choices), rho2_au


@click.command(help=f"{__doc__} DATA is the folder of the real sets; without it, only simulated pairs count.")
@data_argument
@click.option(
    "--pairs", "count", default=500, show_default=True, help="Roughly how many to take of each set."
)
def main(data: Path | None, count: int) -> None:
    shares, errors, names = defaultdict(list), {}, []
    for whole in pair_sets(data, seed=0):
        pairs = whole.every(len(whole.rows) // count | 1)
        names.append(pairs.name)
        for variant, rho2_au in ranges_by_variant(pairs):
            shares[variant].append(pairs.shares_accepted(rho2_au))
            errors[variant] = pairs.median_range_error(rho2_au)  # of the last set, the simulated one
    scores = {variant: np.mean([true - decoys for true, decoys in both]) for variant, both in shares.items()}
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)

    def show(title: str, variants: list[Variant]) -> None:
        click.echo(f"\n{title}")
        for variant in variants:
            label = ", ".join(map(str, variant))
            accepted = "  ".join(f"{100 * true:3.0f}/{100 * decoys:2.0f}" for true, decoys in shares[variant])
            click.echo(f"{100 * scores[variant]:3.0f}  {accepted}  {errors[variant]:6.1%}  {label}")

    click.echo(
        f"{len(ranked)} variants. Score; true/decoys accepted of {', '.join(names)}; median error in ρ2;"
    )
    click.echo(", ".join(Variant._fields))
    show("As published", [PUBLISHED])
    plain = [v for v in ranked if (v.deflation, v.rank_rule, v.extraction) == ("none", "gap", "Euclid")]
    show(
        "As published, the best ε for each scaling and unit", list({v[1:3]: v for v in plain[::-1]}.values())
    )
    sylvester = [variant for variant in ranked if variant.extraction != "shared roots"]
    for k, field in enumerate(Variant._fields[:-1]):
        show(
            f"The best Sylvester variant for each {field}", list({v[k]: v for v in sylvester[::-1]}.values())
        )
    show("Shared roots", [variant for variant in scores if variant.extraction == "shared roots"])


if __name__ == "__main__":
    main()
