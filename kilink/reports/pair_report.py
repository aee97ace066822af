"""The 80-column report on one pair: the verdict, the tracklets, and the orbits by method."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.constants import ARCSEC_RAD
from kilink.integrals.results import OUTCOME_TEXT, Outcome
from kilink.orbits.attributable import Attributable
from kilink.orbits.classes import classes_of
from kilink.pairing.blocks import PairBlock
from kilink.parameters.pairs import CHI2_LIMIT, GCD_NEAREST_AU, POORLY_KNOWN_SHARE
from kilink.reports.columns import dates, sky_degrees
from kilink.reports.layout import Screen
from kilink.reports.pair_records import POORLY_KNOWN, pair_records
from kilink.reports.schema import MethodRecord, PairRecord, RootOrbit, TrackletRecord
from kilink.reports.terminal import class_cell
from kilink.text import counted, figure, printable, sky_position

WIDTH = 80
METHOD_LABELS = {"p9": "p9", "p18": "p18", "gcd": "ε-gcd", "p18_zeta1": "p18 ζ1"}

_NAME_WIDTH = 12
_INDENT = " " * 10
# key, heading, width, decimals
_ORBIT_COLUMNS = (
    ("rho1_au", "ρ1 au", 7, 4),
    ("rho2_au", "ρ2 au", 7, 4),
    ("a_au", "a au", 8, 4),
    ("e", "e", 6, 4),
    ("i_deg", "i°", 6, 2),
    ("node_deg", "Ω°", 6, 2),
    ("peri_deg", "ω°", 6, 2),
    ("mean_anomaly_deg", "M°", 6, 2),
)


def pair_report(tracklets: Tracklets, block: PairBlock, screen: Screen, all_systems: bool) -> list[str]:
    """The lines about the one pair in `block`."""
    (record,) = pair_records(tracklets, block, all_systems)
    first, second = tracklets.attributables[[block.pairs["a"][0], block.pairs["b"][0]]]
    apart_deg = math.degrees(_angle(first["direction"], second["direction"]))
    apart = f"{apart_deg:.2f}°" if apart_deg >= 0.1 else f'{3600.0 * apart_deg:.1f}"'
    vague = _have_vague_sigmas(block.pairs["minima"][0]).tolist()
    lines = [
        *_verdict_lines(record, vague[0], screen),
        "",
        screen.bold('Tracklets      stn  UTC              obs RA          Dec         "/min  PA°    V'),
        *_tracklet_lines(1, record["a"], first),
        *_tracklet_lines(2, record["b"], second),
        f"  {record['b']['mjd_utc'] - record['a']['mjd_utc']:.2f} days and {apart} apart",
        "",
        screen.bold("Orbits    " + " ".join(title.rjust(width) for _, title, width, _ in _ORBIT_COLUMNS)),
        *_fit_lines(record, vague, screen),
    ]
    methods = {"p9": record["p9"], "p18": record["p18"], "gcd": record["gcd"], **record.get("systems", {})}
    for name, method in methods.items():
        lines += _labelled(METHOD_LABELS.get(name, name), _method_lines(method, screen))
    if record["orbit"] or any(method["orbits"] for method in methods.values()):
        lines.append(
            screen.dim("  Heliocentric, ecliptic J2000, when the light of tracklet 2 left the object.")
        )
    return [*lines, "", *_both_verdicts(record, screen)]


def _have_vague_sigmas(minima: np.ndarray) -> np.ndarray:
    """For MINIMUMs: whether the orbits that fit differ in a or q by as much as its value, or in e by 1."""
    scales = np.stack(
        [minima["elements"][..., 0], minima["perihelion"][..., 0], np.ones(minima.shape)], axis=-1
    )
    return ~np.all(minima["sigmas"][..., [0, 6, 1]] < POORLY_KNOWN_SHARE * np.abs(scales), axis=-1)


def _angle(a: np.ndarray, b: np.ndarray) -> float:
    return math.atan2(np.linalg.norm(np.cross(a, b)), a @ b)


def _motion(attributable: Attributable) -> tuple[float, float]:
    """Speed in arcseconds a minute, and position angle in degrees."""
    if not np.isfinite(attributable["rate_cov_rad2_day2"][0]):
        return math.nan, math.nan
    direction, rate = attributable["direction"], attributable["rate_rad_day"]
    eastward, northward = np.cross(direction, rate)[2], rate[2]  # both times cos δ
    speed = float(np.linalg.norm(rate)) / ARCSEC_RAD / 1440.0
    return speed, math.degrees(math.atan2(eastward, northward)) % 360.0 if speed else math.nan


def _tracklet_lines(number: int, tracklet: TrackletRecord, attributable: Attributable) -> list[str]:
    ra, dec = map(float, sky_degrees(attributable["direction"]))
    speed, position_angle = _motion(attributable)
    (time,) = dates(np.array([tracklet["mjd_utc"]]), "m")
    facts = (
        f"{printable(tracklet['station']):4} {time.replace('T', ' ')} {tracklet['observations']:3} "
        f"{sky_position(ra, dec)} "
        f"{figure(speed, 5, 3)} {figure(position_angle, 4, 0)} {figure(attributable['magnitude'], 4, 1)}"
    )
    name = printable(tracklet["name"])
    if len(name) > _NAME_WIDTH:
        return [f"{number} {name}", " " * (_NAME_WIDTH + 3) + facts]
    return [f"{number} {name:{_NAME_WIDTH}} {facts}"]


def _orbit_line(values: Mapping[str, Any], remark: str) -> str:
    cells = (
        figure(values[key], width, decimals) if key in values else " " * width
        for key, _, width, decimals in _ORBIT_COLUMNS
    )
    return f"{' '.join(cells)}  {remark}".rstrip()


def _sigma_line(sigma: Mapping[str, Any], is_vague: bool) -> str:
    line, widths = _orbit_line(sigma, "± 1σ"), [width + 1 for _, _, width, _ in _ORBIT_COLUMNS]
    start, stop = sum(widths[:2]), sum(widths[:4]) - 1  # of a and e
    return line[:start] + POORLY_KNOWN.rjust(stop - start) + line[stop:] if is_vague else line


def _labelled(label: str, lines: list[str]) -> list[str]:
    return [f"  {label:8}{lines[0]}", *(_INDENT + line for line in lines[1:])]


def _wrapped(text: str) -> list[str]:
    return [" " + line for line in textwrap.wrap(text, WIDTH - len(_INDENT) - 1)]


def _fit_lines(record: PairRecord, vague: list[bool], screen: Screen) -> list[str]:
    if record["orbit"] is None:
        return _labelled("fit", _wrapped("no orbit"))
    lines: list[str] = []
    for orbit, is_vague in zip([record["orbit"], *record["other_orbits"]], vague, strict=False):
        own = [_orbit_line(orbit, "χ² " + figure(orbit["chi2"], 6, 2).strip())]
        if (
            record["chi2"] is not None and record["chi2"] <= record["chi2_limit"]
        ):  # the errors of a misfit mean nothing
            own.append(screen.dim(_sigma_line(orbit["sigma"], is_vague)))
        if orbit["revolutions"]:
            own += _wrapped(f"after {counted(orbit['revolutions'], 'whole revolution')}")
        lines += _labelled("or" if lines else "fit", own)
    return lines


def _root_line(orbit: RootOrbit, screen: Screen) -> str:
    if not orbit["bound"]:
        return screen.dim(_orbit_line(orbit, "unbound"))
    chi4 = orbit.get("chi4")
    return _orbit_line(orbit, "" if chi4 is None else "χ4 " + figure(chi4, 6, 2).strip())


def _method_lines(method: MethodRecord, screen: Screen) -> list[str]:
    def listing(roots: list[float]) -> str:
        return ", ".join(f"{root:.5g}" for root in roots)

    remarks = []
    if "laws" in method:
        remarks.append(method["laws"])
    if method.get("degree") is not None:
        remarks.append(f"degree {method['degree']}")
    outcome = Outcome[method["outcome"].upper()]
    if outcome != Outcome.BOUND_ORBIT:
        remarks.append(OUTCOME_TEXT[outcome])
    solved = [orbit["rho2_au"] for orbit in method["orbits"]]
    if barren := [root for root in method["roots"] if not np.isclose(root, solved).any()]:
        remarks.append(f"no orbit at ρ2 = {listing(barren)}")
    if spurious := method.get("spurious_roots"):
        remarks.append(f"dropped ρ2 = {listing(spurious)}, which squaring introduced")
    return [*(_root_line(orbit, screen) for orbit in method["orbits"]), *_wrapped("; ".join(remarks))]


def _both_verdicts(record: PairRecord, screen: Screen) -> list[str]:
    """The fit's and the ε-gcd's, side by side, and why they differ."""
    gcd, chi2 = record["gcd"], record["chi2"]
    fits = chi2 is not None and chi2 <= record["chi2_limit"]
    fit_word = (
        "accept"
        if fits
        else "undecided"
        if record["reason_code"] in ("no_rate", "same_tracklet")
        else "reject"
    )
    outcome, epsilon = Outcome[gcd["outcome"].upper()], gcd.get("epsilon")
    # The weighted method has a hyperbolic root only where --unbound allows one.
    shares = outcome == Outcome.BOUND_ORBIT or (epsilon is not None and bool(gcd["orbits"]))
    gcd_word = "undecided" if outcome >= Outcome.DEGENERATE else "accept" if shares else "reject"
    line = f" fit: {fit_word}" + (f" (χ² = {figure(chi2, 8, 2).strip()})" if chi2 is not None else "")
    line += f"    ε-gcd: {gcd_word}" + (
        f" (ε = {figure(epsilon, 8, 2).strip()})" if epsilon is not None else ""
    )
    why = ""
    if gcd_word == "accept" and not fits:
        why = "one conic, but not in this time: the ε-gcd does not test the time of flight"
        if chi2 is not None and chi2 <= CHI2_LIMIT:
            why = "one conic, but a rare one: the ε-gcd does not weigh it against coincidence"
    elif gcd_word == "reject" and fits:
        why = "noise can part the roots of p9 and p18 by more than ε"
        if record["orbit"] and record["orbit"]["rho1_au"] < GCD_NEAREST_AU:
            why = "so near, the ε-gcd cannot tell a root from the observer's own orbit"
    return [screen.bold("Tests".ljust(len(_INDENT))) + line, *(_INDENT + part for part in _wrapped(why))]


def _verdict_lines(record: PairRecord, is_vague: bool, screen: Screen) -> list[str]:
    word = record["verdict"].upper()
    reasons = [record["reason"]]
    if record["chi2"] is not None:
        chi2, limit = figure(record["chi2"], 8, 2).strip(), f"{record['chi2_limit']:.2f}"
        if record["reason_code"].startswith(("p9", "gcd", "degenerate", "unbound_root")):
            reasons.append(f"the fit, which did not decide, has χ² = {chi2} against a limit of {limit}")
        else:
            reasons.append(f"χ² = {chi2} with 2 degrees of freedom; the limit is {limit}")
        if record["chi2_limit"] < CHI2_LIMIT:
            reasons.append("unrelated tracklets often fit such an orbit, so it must fit more closely")
        if record["perturbed"]:
            reasons.append("the body comes near the Earth, so the fit includes the planets")
    if record["unbound_chi2"] is not None:
        reasons.append(f"a hyperbolic orbit fits, with χ² = {record['unbound_chi2']:.2f}; --unbound shows it")
    if record["reason_code"] == "fits":
        if record["other_orbits"]:
            reasons.append("more than one orbit fits; a third night would choose")
        elif is_vague:
            reasons.append(
                f"the orbit is {POORLY_KNOWN}: it is the likeliest of very different ones that fit"
            )
    margin = len(word) + 2
    first, *rest = (line for reason in reasons for line in textwrap.wrap(reason, WIDTH - margin))
    if (orbit := record["orbit"]) and record["reason_code"] in ("fits", "fits_unbound"):
        (place,) = classes_of(np.array([orbit["q_au"]]), np.array([orbit["e"]]))
        rest.append(f"class of the likeliest orbit: {screen.styled(*class_cell(place, not is_vague))}")
    return [f"{screen.verdict(word)}  {first}", *(" " * margin + line for line in rest)]
