"""Fits the population model to the counts of S3M, and writes kilink/parameters/population.py.

    python benchmarks/fit_population.py DATA_DIR

DATA_DIR holds s3m-bins.csv.gz: the Synthetic Solar System Model (Grav et al. 2011, public domain), as binned
for digest2 (Keys et al. 2019). docs/population.md describes the model and the method.
"""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

TABLE = Path(__file__).parent.parent / "kilink" / "parameters" / "population.py"

# For each family: the H at which its law bends, and the slopes of log10(number) to start from. S3M says
# nothing of the first and the last, so those stay: they end the family at its largest members, and go on
# past the model's limit.
LAWS = {
    "near-Earth": ((10, 15, 18, 21, 24), (1.0, 0.45, 0.35, 0.3, 0.35, 0.55)),
    "belt": ((3, 7, 9, 11, 15, 18, 21), (1.5, 0.35, 0.25, 0.2, 0.45, 0.3, 0.25, 0.25)),
    "Trojan": ((7, 9, 12, 15, 17), (1.0, 0.5, 0.4, 0.45, 0.25, 0.25)),
    "comet": ((9, 17, 24), (1.0, 0.25, 0.2, 0.2)),
    "Centaur": ((6, 10, 14), (1.0, 0.5, 0.5, 0.3)),
    "trans-Neptunian": ((1, 3, 6, 8), (1.0, 0.15, 0.8, 0.45, 0.4)),
}
FAMILIES = list(LAWS)
COUNTED_TO_H = 18.0  # a component's number is of the bodies brighter than this
BRIGHTEST_H, H_STEP = -4.0, 0.125


class Seed(NamedTuple):
    """Where a component starts. Bins are too wide to show a resonance, so its a is `held`."""

    family: str
    number: float
    a_au: float
    spread: float
    e: float
    e_spread: float
    i_deg: float
    i_spread_deg: float
    held: bool = False


SEEDS = [
    Seed("near-Earth", 40, 0.9, 0.25, 0.35, 0.15, 5, 18),
    Seed("near-Earth", 30, 1.15, 0.12, 0.15, 0.12, 0, 8),
    Seed("near-Earth", 100, 1.5, 0.15, 0.3, 0.12, 0, 20),
    Seed("near-Earth", 200, 2.1, 0.15, 0.5, 0.08, 0, 6),
    Seed("near-Earth", 200, 2.3, 0.18, 0.55, 0.1, 0, 18),
    Seed("near-Earth", 150, 2.2, 0.25, 0.7, 0.08, 0, 10),
    Seed("near-Earth", 100, 1.6, 0.4, 0.7, 0.12, 10, 25),
    Seed("near-Earth", 40, 1.5, 0.6, 0.88, 0.06, 10, 25),
    Seed("near-Earth", 40, 1.4, 0.25, 0.4, 0.18, 30, 20),
    Seed("belt", 1e4, 1.91, 0.03, 0.07, 0.03, 22, 3),
    Seed("belt", 2e3, 1.88, 0.05, 0.1, 0.05, 22, 5),
    Seed("belt", 1e4, 2.35, 0.04, 0.22, 0.06, 23, 3),
    Seed("belt", 2e3, 2.5, 0.08, 0.35, 0.06, 22, 7),
    Seed("belt", 5e3, 2.3, 0.05, 0.28, 0.04, 3, 4),
    Seed("belt", 2e3, 2.55, 0.07, 0.38, 0.05, 5, 7),
    Seed("belt", 1e5, 2.35, 0.04, 0.18, 0.04, 1, 2.5),
    Seed("belt", 1e5, 2.3, 0.04, 0.13, 0.05, 5, 2.5),
    Seed("belt", 5e4, 2.6, 0.04, 0.25, 0.05, 5, 6),
    Seed("belt", 1e5, 2.6, 0.04, 0.15, 0.06, 12, 3),
    Seed("belt", 1e5, 2.65, 0.05, 0.1, 0.06, 3, 3),
    Seed("belt", 2e4, 2.7, 0.07, 0.15, 0.08, 26, 5),
    Seed("belt", 5e4, 2.8, 0.06, 0.04, 0.05, 3, 6),
    Seed("belt", 1e5, 3.12, 0.03, 0.14, 0.05, 0, 2.5),
    Seed("belt", 1e5, 3.08, 0.03, 0.06, 0.05, 9, 3),
    Seed("belt", 1e5, 3.1, 0.03, 0.18, 0.06, 10, 6),
    Seed("belt", 5e4, 3.15, 0.03, 0.08, 0.07, 19, 6),
    Seed("belt", 5e3, 2.9, 0.15, 0.1, 0.12, 5, 12),
    Seed("belt", 5e3, 3.96, 0.02, 0.19, 0.07, 2, 5, held=True),
    Seed("Trojan", 1e5, 5.2, 0.02, 0.04, 0.04, 4, 9, held=True),
    Seed("Trojan", 5e4, 5.2, 0.025, 0.04, 0.07, 15, 12, held=True),
    Seed("comet", 800, 3.8, 0.25, 0.45, 0.15, 0, 12),
    Seed("comet", 1500, 7.0, 0.3, 0.25, 0.15, 0, 11),
    Seed("Centaur", 1e6, 13.4, 0.11, 0.45, 0.17, 0, 14, held=True),
    Seed("Centaur", 1e6, 15.0, 0.3, 0.1, 0.22, 0, 14, held=True),
    Seed("trans-Neptunian", 3e7, 44.0, 0.04, 0.0, 0.05, 0, 2.2, held=True),
    Seed("trans-Neptunian", 3e7, 43.5, 0.08, 0.05, 0.09, 0, 10, held=True),
    Seed("trans-Neptunian", 1e7, 39.4, 0.02, 0.18, 0.07, 0, 10, held=True),
    Seed("trans-Neptunian", 1e7, 55.0, 0.16, 0.3, 0.15, 0, 15, held=True),
]
# What S3M lacks, in round figures and as the table has them. They also give the fitted ones wider tails.
UNFITTED = [
    ("near-Earth", 20.0, 0.9, 0.6, 1.0, 0.3, 0.35, 0.0, 25.0),
    ("belt", 1000.0, 2.5, 0.2, 1.2, 0.1, 0.15, 0.0, 17.0),
    ("comet", 300.0, 1.9, 0.45, 1.0, 0.65, 0.17, 0.0, 14.0),  # Jupiter's family, near the Sun
    ("comet", 500.0, 3.0, 0.7, 0.0, 0.85, 0.12, 0.0, 70.0),  # Halley's type, and Damocloids
    ("trans-Neptunian", 3e7, 22.0, 0.35, 0.0, 0.4, 0.3, 0.0, 18.0),  # scattering, and outer Centaurs
    ("trans-Neptunian", 1.2e8, 44.0, 0.04, 1.05, 0.0, 0.055, 0.0, 1.9),  # cold classical
    ("trans-Neptunian", 3e7, 33.0, 0.02, 1.24, 0.16, 0.07, 0.0, 12.0),  # Plutinos
    ("trans-Neptunian", 2.5e8, 39.0, 0.1, 0.8, 0.1, 0.12, 0.0, 16.0),  # hot classical
    ("trans-Neptunian", 3e8, 38.0, 0.13, 0.0, 0.55, 0.2, 0.0, 18.0),  # scattered disk
    ("trans-Neptunian", 1e8, 50.0, 0.35, 0.0, 0.6, 0.3, 0.0, 22.0),  # detached
]

# The columns of a component's parameters. u = ln q + shear (e − its mean) is ln a, but for a constant.
LOG_NUMBER, LOG_Q, SHEAR, LOG_SPREAD, E, LOG_E_SPREAD, CHORD, LOG_CHORD_SPREAD = range(8)
FREEDOM = np.array([3.0, 0.2, 0.7, 0.7, 0.1, 0.7, 0.15, 0.7])  # σ of each about its seed
HELD_FREEDOM = np.array([1.0, 0.001, 0.003, 0.005, 0.002, 0.02, 0.01, 0.05])
SLOPE_FREEDOM = 0.05
# About a third of a bin: anything finer would be made up.
LEAST_SPREAD, LEAST_E_SPREAD, LEAST_CHORD_SPREAD = 0.03, 0.033, math.radians(1.5)


def chord(i_deg: np.ndarray | float) -> np.ndarray:
    """2 sin(i/2), from the ecliptic's pole to the orbit's."""
    return np.asarray(2.0 * np.sin(np.radians(i_deg) / 2.0))


class Axis(NamedTuple):
    """Points for the midpoint rule, and the width that each gives to each bin."""

    points: np.ndarray
    widths: np.ndarray


def axis_of(edges: np.ndarray, step: float) -> Axis:
    parts = np.maximum(4, np.ceil(np.diff(edges) / step)).astype(int)
    bins = np.repeat(np.arange(len(parts)), parts)
    widths = (np.diff(edges) / parts)[bins]
    return Axis(edges[0] + np.cumsum(widths) - widths / 2.0, np.eye(len(parts))[bins] * widths[:, None])


class Bins:
    """The counts by q, e, i and H, and which of them S3M fills."""

    def __init__(self, directory: Path) -> None:
        rows = np.loadtxt(directory / "s3m-bins.csv.gz", delimiter=",", skiprows=1)
        self.edges = [np.unique(rows[:, 2 * k : 2 * k + 2]) for k in range(4)]
        self.counts = np.zeros([len(edges) - 1 for edges in self.edges])
        self.counts[tuple(np.searchsorted(self.edges[k], rows[:, 2 * k]) for k in range(4))] = rows[:, 8]
        q, e, i, h = self.edges
        self.log_q = axis_of(np.log(np.maximum(q, 0.02)), 0.03)
        self.e, self.chord = axis_of(np.minimum(e, 1.0), 0.025), axis_of(chord(i), 0.03)
        self.complete = h[1:] <= self.limit(q[1:])[:, None]
        # Only comets are listed past the limit, down to H = 24.
        self.comets_only = (h[:-1] >= self.limit(q[:-1])[:, None] + 0.3) & (h[1:] <= 24.0)
        self.comets_only &= q[1:, None] <= 10.0

    @staticmethod
    def limit(q_au: np.ndarray) -> np.ndarray:
        """S3M holds what reaches V = 24.5 at perihelion. Beyond Neptune that is about H = 8."""
        return np.clip(24.5 - 5.0 * np.log10(np.maximum(q_au * (q_au - 1.0), 0.1)), 8.0, 24.0)


def size_shares(family: str, slopes: np.ndarray, h_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The family's number in each bin of H over that to COUNTED_TO_H, and ∂ln(that)/∂slopes."""
    h = np.arange(BRIGHTEST_H + H_STEP / 2.0, h_edges[-1], H_STEP)
    bends = np.array([BRIGHTEST_H, *LAWS[family][0], np.inf])
    runs = math.log(10.0) * (np.clip(h[:, None], bends[:-1], bends[1:]) - bends[:-1])
    members = np.eye(len(h_edges) - 1)[np.searchsorted(h_edges[1:], h)]
    weights = np.column_stack([members, h < COUNTED_TO_H]) * np.exp(runs @ slopes)[:, None]
    totals = weights.sum(axis=0)
    changes = weights.T @ runs / totals[:, None]
    return totals[:-1] / totals[-1], changes[:-1] - changes[-1]


def normalised(sums: np.ndarray) -> np.ndarray:
    """From a shape's sums over bins and their derivatives (rows), the bins' shares and theirs."""
    totals = sums.sum(axis=1, keepdims=True)
    shares = sums / totals[0]
    shares[1:] -= shares[0] * totals[1:] / totals[0]
    return shares


def shape_shares(bins: Bins, p: np.ndarray) -> np.ndarray:
    """A component's share in each bin of q and e, then its derivatives by LOG_Q to LOG_E_SPREAD."""
    spread, e_spread, de = math.exp(p[LOG_SPREAD]), math.exp(p[LOG_E_SPREAD]), bins.e.points - p[E]
    x, y = (bins.log_q.points[:, None] - p[LOG_Q] + p[SHEAR] * de) / spread, de / e_spread
    shape = bins.e.points * np.exp(-np.minimum(0.5 * (x * x + y * y), 60.0))
    pull = shape * x / spread
    terms = [shape, pull, -pull * de, shape * x * x, pull * p[SHEAR] + shape * y / e_spread, shape * y * y]
    return normalised((bins.log_q.widths.T @ np.array(terms) @ bins.e.widths).reshape(6, -1))


def tilt_shares(bins: Bins, p: np.ndarray) -> np.ndarray:
    """A component's share in each bin of i, then its derivatives by CHORD and LOG_CHORD_SPREAD."""
    spread = math.exp(p[LOG_CHORD_SPREAD])
    z = (bins.chord.points - p[CHORD]) / spread
    shape = bins.chord.points * np.exp(-np.minimum(0.5 * z * z, 60.0))
    return normalised(np.array([shape, shape * z / spread, shape * z * z]) @ bins.chord.widths)


def deviance(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And its derivative. The variance is μ^1.5: under Poisson's, only the belt's full bins would matter."""
    counts, expected = counts + 0.3, expected + 0.3  # a stray body in an empty region is no feature
    root = np.sqrt(expected)
    return 2.0 * (np.sqrt(counts) - root) ** 2 / root, (expected - counts) / (expected * root)


def misfit(bins: Bins, components: np.ndarray, slopes: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """The total deviance, and its gradient by the components and then the slopes."""
    n_q, n_e, n_i, n_h = bins.counts.shape
    family = np.array([FAMILIES.index(seed.family) for seed in SEEDS])
    laws = [size_shares(name, values, bins.edges[3]) for name, values in zip(FAMILIES, slopes, strict=True)]
    listed = np.array([bins.complete | (bins.comets_only & (name == "comet")) for name in FAMILIES])
    sizes = listed * np.array([shares for shares, _ in laws])[:, None, :]
    shapes = np.array([math.exp(p[LOG_NUMBER]) * shape_shares(bins, p) for p in components])
    tilts = np.array([tilt_shares(bins, p) for p in components])
    each = (shapes[:, 0, :, None] * tilts[:, 0, None, :]).reshape(len(SEEDS), -1)
    orbits = (np.eye(len(FAMILIES))[family].T @ each).reshape(len(FAMILIES), n_q, -1)
    counts = bins.counts * (bins.complete | bins.comets_only)[:, None, None, :]
    cost, pull = deviance(counts.reshape(n_q, -1, n_h), np.einsum("fqx,fqh->qxh", orbits, sizes))
    by_orbit = np.einsum("qxh,fqh->fqx", pull, sizes).reshape(-1, n_q * n_e, n_i)[family]
    by_size = np.einsum("fqx,qxh->fqh", orbits, pull) * sizes
    by_shape = np.einsum("kpx,kx->kp", shapes, np.einsum("kxi,ki->kx", by_orbit, tilts[:, 0]))
    by_tilt = np.einsum("kpi,ki->kp", tilts[:, 1:], np.einsum("kxi,kx->ki", by_orbit, shapes[:, 0]))
    by_slope = [by_size[f].sum(axis=0) @ changes for f, (_, changes) in enumerate(laws)]
    return cost.sum(), np.concatenate([np.hstack([by_shape, by_tilt]).ravel(), *by_slope])


def start_of(seed: Seed) -> list[float]:
    typical_e = math.hypot(seed.e, seed.e_spread) if seed.e < 0.25 else seed.e
    shear = 0.0 if seed.family == "Centaur" else min(1.0 / (1.0 - typical_e), 3.0)  # planets set their q
    log_q = math.log(seed.a_au * (1.0 - typical_e)) + shear * (typical_e - seed.e)
    tilt = float(chord(seed.i_deg))
    widths = np.log([seed.spread, max(seed.e_spread, LEAST_E_SPREAD), math.radians(seed.i_spread_deg)])
    return [math.log(seed.number), log_q, shear, widths[0], seed.e, widths[1], tilt, widths[2]]


def unpacked(values: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    ends = np.cumsum([len(slopes) for _, slopes in LAWS.values()])
    return values[: -ends[-1]].reshape(-1, 8), np.split(values[-ends[-1] :], ends[:-1])


def fit(bins: Bins, iterations: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The least deviance, with each parameter drawn gently to its seed."""
    start = np.concatenate([*map(start_of, SEEDS), *(slopes for _, slopes in LAWS.values())])
    freedom = np.concatenate(
        [HELD_FREEDOM if seed.held else FREEDOM for seed in SEEDS]
        + [np.pad(np.full(len(slopes) - 2, SLOPE_FREEDOM), 1) for _, slopes in LAWS.values()]
    )
    least = np.full(len(start), -np.inf)
    floors = unpacked(least)[0]
    floors[:, [LOG_SPREAD, LOG_E_SPREAD, LOG_CHORD_SPREAD]] = np.log(
        [LEAST_SPREAD, LEAST_E_SPREAD, LEAST_CHORD_SPREAD]
    )
    floors[:, [SHEAR, E, CHORD]] = 0.0
    floors[[seed.held for seed in SEEDS], LOG_SPREAD] = -np.inf
    # Steps of about equal effect, for the optimiser's sake.
    scale = np.minimum(freedom, 0.03)
    unpacked(scale)[0][:, [LOG_NUMBER, SHEAR, LOG_SPREAD, LOG_E_SPREAD, LOG_CHORD_SPREAD]] *= 10.0
    scale = np.minimum(scale, freedom)
    stiffness = np.divide(scale, freedom, out=np.zeros_like(scale), where=freedom > 0.0) ** 2

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = misfit(bins, *unpacked(start + scale * steps))
        return cost + 0.5 * stiffness @ steps**2, gradient * scale + stiffness * steps

    bounds = [(low, None) for low in (least - start) / np.maximum(scale, 1e-9)]
    options = {"maxiter": iterations, "maxcor": 50}
    found = minimize(objective, 0.0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    print(f"deviance {found.fun:.0f} after {found.nit} iterations")
    return unpacked(start + scale * found.x)


def component_line(seed: Seed, p: np.ndarray) -> str:
    spread, e_spread, chord_spread = np.exp(p[[LOG_SPREAD, LOG_E_SPREAD, LOG_CHORD_SPREAD]])
    return (
        f'    ("{seed.family}", {float(f"{math.exp(p[LOG_NUMBER]):.3g}")}, {math.exp(p[LOG_Q]):.3f}, '
        f"{spread:.3f}, {p[SHEAR]:.2f}, {p[E]:.3f}, {e_spread:.3f}, "
        f"{math.degrees(2.0 * math.asin(p[CHORD] / 2.0)):.1f}, {math.degrees(chord_spread):.1f}),"
    )


def table_text(components: np.ndarray, slopes: list[np.ndarray]) -> str:
    laws = [
        f'    "{name}": ({LAWS[name][0]}, {tuple(values.round(3).tolist())}),'
        for name, values in zip(FAMILIES, slopes, strict=True)
    ]
    lines = [
        '"""The bound populations, written by benchmarks/fit_population.py. See docs/population.md.',
        "",
        "Fitted to S3M (Grav et al. 2011), as binned for digest2 (Keys et al. 2019).",
        '"""',
        "",
        f"COUNTED_TO_H = {COUNTED_TO_H}  # numbers are of the bodies brighter than this",
        "",
        "# For each family: the H at which its law bends, and the slopes of log10(number) on each side.",
        "SIZE_LAWS = {",
        *laws,
        "}",
        "",
        "# Family, number; q (au), spread of ln q, its fall with e; e, its spread; i, its spread (degrees).",
        "COMPONENTS = (",
        *map(component_line, SEEDS, components),
        "    # Not fitted: what S3M lacks.",
        *(f"    {row},".replace("'", '"') for row in UNFITTED),
        ")",
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--iterations", type=int, default=1500)
    parser.add_argument("--output", type=Path, default=TABLE)
    arguments = parser.parse_args()
    arguments.output.write_text(table_text(*fit(Bins(arguments.data_dir), arguments.iterations)))


if __name__ == "__main__":
    main()
