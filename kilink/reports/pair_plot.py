"""The picture of a pair: the plane of the two ranges, and the Sylvester matrix's singular values."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kilink.astrometry.table import Tracklets
from kilink.fitting.admissible import HYPERBOLIC, ORDINARY
from kilink.fitting.minima import chi2_map
from kilink.integrals.pipeline import diagnose
from kilink.integrals.results import Diagnostics
from kilink.orbits.attributable import Attributable
from kilink.pairing.blocks import PairBlock
from kilink.parameters.pairs import CHI2_LIMIT
from kilink.reports.pair_records import pair_records
from kilink.reports.schema import PairRecord
from kilink.settings import Settings
from kilink.text import figure as number_text
from kilink.text import printable

_GRID_POINTS = 240
_CHI2_LEVELS = (-1.0, CHI2_LIMIT, 1e2, 1e4, 1e300)
_CHI2_SHADES = {f"χ² < {CHI2_LIMIT}": "#2171b5", "< 100": "#85bcdb", "< 10⁴": "#cde0f1", "allowed": "#eeeeee"}
_CONIC_STYLE: dict[str, Any] = {"color": "#333333", "linewidth": 0.9}
_MARKS: dict[str, dict[str, Any]] = {
    "p9": {"marker": "o", "color": "#d55e00", "markersize": 7, "fillstyle": "none"},
    "p18": {"marker": "x", "color": "#009e73", "markersize": 6},
    "ε-gcd": {"marker": "s", "color": "#aa3377", "markersize": 11, "fillstyle": "none"},
    "fit": {"marker": "*", "color": "black", "markersize": 10, "markerfacecolor": "gold"},
}

Window = tuple[float, float, float, float]  # left, right, bottom, top


def pair_figure(tracklets: Tracklets, block: PairBlock, settings: Settings) -> Figure:
    """The figure for the one pair in `block`."""
    (record,) = pair_records(tracklets, block)
    ends = tuple(tracklets.attributables[block.pairs[side][0]] for side in "ab")
    diagnostics = diagnose(ends[0], ends[1], settings.epsilon, settings.gcd_method)
    figure = Figure(figsize=(11.0, 4.2), layout="constrained")
    whole, close, singular = figure.subplots(1, 3)

    reach = _reach_au(record)
    _draw_plane(whole, ends, record, diagnostics, (0.0, reach, 0.0, reach), shear=0.0)
    whole.set(xlabel="ρ₁ (au)", ylabel="ρ₂ (au)", title="Ranges")
    if record["orbit"] is None:
        _leave_blank(close, "no bound orbit")
    else:
        # The valley of χ² is a sliver along ρ2 ≈ ρ1; shearing the plane opens it up.
        _draw_plane(close, ends, record, diagnostics, _valley_window(ends, record), shear=1.0)
        close.set(xlabel="ρ₁ (au)", ylabel="ρ₂ − ρ₁ (au)")
    close.set_title("Around the best fit")
    _draw_singular_values(singular, diagnostics)

    title = f"{printable(record['a']['name'])} and {printable(record['b']['name'])}: {record['verdict']}"
    figure.suptitle(f"{title}, χ² = {number_text(record['chi2'], 8, 2).strip()}", parse_math=False)
    figure.legend(handles=_legend(), loc="outside lower center", ncols=9, frameon=False)
    return figure


def _points(record: PairRecord) -> dict[str, list[Any]]:
    return {
        "p9": record["p9"]["orbits"],
        "p18": record["p18"]["orbits"],
        "ε-gcd": record["gcd"]["orbits"],
        "fit": [record["orbit"], *record["other_orbits"]] if record["orbit"] else [],
    }


def _reach_au(record: PairRecord) -> float:
    """Far enough to show every bound orbit and, if none fits, the main belt."""
    bound = [orbit for orbits in _points(record).values() for orbit in orbits if orbit.get("bound", True)]
    least = 0.0 if record["verdict"] == "accept" else 2.5
    return 1.6 * max([least, *(max(orbit["rho1_au"], orbit["rho2_au"]) for orbit in bound)])


def _chi2_grid(
    ends: tuple[Attributable, ...], record: PairRecord, window: Window, shear: float, points: int
) -> tuple[np.ndarray, ...]:
    """x, y and χ², indexed [x, y], where ρ1 = x and ρ2 = y + shear x."""
    x, y = np.meshgrid(np.linspace(*window[:2], points), np.linspace(*window[2:], points), indexing="ij")
    rho2 = y + shear * x
    positive1, positive2 = np.maximum(x[:, :1], 1e-6), np.maximum(rho2, 1e-6)
    kind = HYPERBOLIC if record["orbit"] and record["orbit"]["e"] >= 1.0 else ORDINARY
    rows = [chi2_map(ends[0], ends[1], positive1[k], positive2[k], kind) for k in range(points)]
    return x, y, np.where((x > 0.0) & (rho2 > 0.0), np.vstack(rows), np.inf)


def _valley_window(ends: tuple[Attributable, ...], record: PairRecord) -> Window:
    """Shrinks a window about the best fit until the valley of χ² fills it."""
    best: Any = record["orbit"]
    x0, y0, points = best["rho1_au"], best["rho2_au"] - best["rho1_au"], 61
    window = (0.0, 2.0 * x0, y0 - 0.5 * x0, y0 + 0.5 * x0)
    for _ in range(4):
        x, y, chi2 = _chi2_grid(ends, record, window, 1.0, points)
        low = chi2 < 2.0 * best["chi2"] + 25.0
        xs, ys = np.append(x[low], x0), np.append(y[low], y0)
        pad_x = 0.3 * np.ptp(xs) + 4.0 * (window[1] - window[0]) / points
        pad_y = 0.3 * np.ptp(ys) + 4.0 * (window[3] - window[2]) / points
        window = (
            max(xs.min() - pad_x, 0.0),
            min(xs.max() + pad_x, 3.0 * x0),
            ys.min() - pad_y,
            ys.max() + pad_y,
        )
    return window


def _draw_plane(
    axes: Axes,
    ends: tuple[Attributable, ...],
    record: PairRecord,
    diagnostics: Diagnostics,
    window: Window,
    shear: float,
) -> None:
    x, y, chi2 = _chi2_grid(ends, record, window, shear, _GRID_POINTS)
    if np.isfinite(chi2).any():
        axes.contourf(x, y, np.ma.masked_invalid(chi2), _CHI2_LEVELS, colors=list(_CHI2_SHADES.values()))
    q20, q10, q02, q01, q00 = diagnostics.conic
    rho2 = y + shear * x
    q = (q20 * x + q10) * x + (q02 * rho2 + q01) * rho2 + q00
    if q.min() < 0.0 < q.max():
        axes.contour(x, y, q, [0.0], colors=_CONIC_STYLE["color"], linewidths=_CONIC_STYLE["linewidth"])
    for method, orbits in reversed(_points(record).items()):
        heights = [orbit["rho2_au"] - shear * orbit["rho1_au"] for orbit in orbits]
        axes.plot([orbit["rho1_au"] for orbit in orbits], heights, linestyle="", **_MARKS[method])
    axes.axis(window)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=5)


def _draw_singular_values(axes: Axes, diagnostics: Diagnostics) -> None:
    axes.set_title("Sylvester matrix of p9 and p18")
    values = diagnostics.singular_values
    if not len(values):
        _leave_blank(axes, "degenerate geometry")
        return
    axes.semilogy(np.arange(1, len(values) + 1), values, "o", color="#333333", markersize=4)
    axes.axhline(
        diagnostics.epsilon,
        color=_MARKS["ε-gcd"]["color"],
        label=f"the paper's cut, ε = {diagnostics.epsilon:g}",
    )
    axes.set(xlabel="k", ylabel="singular value σₖ")
    axes.legend(loc="lower left", frameon=False)


def _leave_blank(axes: Axes, why: str) -> None:
    axes.text(0.5, 0.5, why, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _legend() -> list[Any]:
    return [
        *(Patch(color=shade, label=label) for label, shade in _CHI2_SHADES.items()),
        Line2D([], [], label="conic q = 0", **_CONIC_STYLE),
        *(Line2D([], [], linestyle="", label=method, **style) for method, style in _MARKS.items()),
    ]
