"""Judged pairs as records, and as JSON Lines."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson

from kilink.astrometry.table import Tracklets
from kilink.integrals.results import Outcome
from kilink.linking.results import REASON_TEXT, PairBlock, Reason, Verdict
from kilink.reports.columns import leading, listed, regrouped, tracklet_records
from kilink.reports.schema import MethodRecord, PairOrbit, PairRecord, RootOrbit

METHODS = ("p9", "p18", "gcd")
VERDICT_NAMES: dict[int, Any] = {verdict.value: verdict.name.lower() for verdict in Verdict}
REASON_CODES = {reason.value: reason.name.lower() for reason in Reason}
OUTCOME_CODES = {outcome.value: outcome.name.lower() for outcome in Outcome}
_REASONS = {reason.value: text for reason, text in REASON_TEXT.items()}

_ROOT_FIELDS = ("epoch_mjd_tdb", "elements", "rho1_au", "rho2_au", "rho1_dot_au_day", "rho2_dot_au_day")


def pair_records(tracklets: Tracklets, block: PairBlock, all_systems: bool = False) -> list[PairRecord]:
    pairs = block.pairs
    minima = _fitted_orbits(pairs["minima"][leading(pairs["minima"], pairs["minima_count"])])
    records: list[PairRecord] = [
        {
            "a": a,
            "b": b,
            "verdict": VERDICT_NAMES[verdict],
            "reason": _REASONS[reason],
            "reason_code": REASON_CODES[reason],
            "chi2": orbits[0]["chi2"] if orbits else None,
            "chance": chance,
            "orbit": orbits[0] if orbits else None,
            "other_orbits": orbits[1:],
            "p9": p9,
            "p18": p18,
            "gcd": gcd,
        }
        for a, b, verdict, reason, chance, orbits, p9, p18, gcd in zip(
            tracklet_records(tracklets, pairs["a"]),
            tracklet_records(tracklets, pairs["b"]),
            pairs["verdict"].tolist(),
            pairs["reason"].tolist(),
            listed(pairs["chance"]),
            regrouped(minima, pairs["minima_count"]),
            *(_method_records(block.algebra, name) for name in METHODS),
            strict=True,
        )
    ]
    if all_systems:
        for record, pair in zip(records, pairs, strict=True):
            record["systems"] = _other_systems(tracklets, pair["a"], pair["b"])
    return records


def json_lines(records: Iterable[Any]) -> bytes:
    return b"".join([orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for record in records])


def roots_by_pair(method: np.ndarray) -> list[list[float]]:
    roots = method["roots"][leading(method["roots"], method["root_count"])]
    return regrouped(listed(roots), method["root_count"])


def _rows(table: np.ndarray, fields: tuple[str, ...]) -> Iterable[tuple[Any, ...]]:
    return zip(*listed(np.column_stack([table[field] for field in fields]).T), strict=True)


def _fitted_orbits(minima: np.ndarray) -> list[PairOrbit]:
    return [
        {
            "epoch_mjd_tdb": epoch,
            "a_au": a,
            "e": e,
            "i_deg": i,
            "node_deg": node,
            "peri_deg": peri,
            "mean_anomaly_deg": anomaly,
            "rho1_au": rho1,
            "rho2_au": rho2,
            "revolutions": revolutions,
            "chi2": chi2,
            "sigma": {
                "a_au": da,
                "e": de,
                "i_deg": di,
                "node_deg": dnode,
                "peri_deg": dperi,
                "mean_anomaly_deg": danomaly,
            },
        }
        for (epoch, a, e, i, node, peri, anomaly, rho1, rho2, chi2), revolutions, (
            da,
            de,
            di,
            dnode,
            dperi,
            danomaly,
        ) in zip(
            _rows(minima, ("epoch_mjd_tdb", "elements", "rho1_au", "rho2_au", "chi2")),
            minima["revolutions"].tolist(),
            _rows(minima, ("sigmas",)),
            strict=True,
        )
    ]


def _root_orbits(solutions: np.ndarray) -> list[RootOrbit]:
    return [
        {
            "epoch_mjd_tdb": epoch,
            "a_au": a,
            "e": e,
            "i_deg": i,
            "node_deg": node,
            "peri_deg": peri,
            "mean_anomaly_deg": anomaly,
            "rho1_au": rho1,
            "rho2_au": rho2,
            "rho1_dot_au_day": rho1_dot,
            "rho2_dot_au_day": rho2_dot,
            "bound": bound,
        }
        for (epoch, a, e, i, node, peri, anomaly, rho1, rho2, rho1_dot, rho2_dot), bound in zip(
            _rows(solutions, _ROOT_FIELDS), solutions["bound"].tolist(), strict=True
        )
    ]


def _method_records(algebra: np.ndarray, name: str) -> list[MethodRecord]:
    method = algebra[name]
    solutions = method["solutions"][leading(method["solutions"], method["solution_count"])]
    orbits = _root_orbits(solutions)
    if name == "p9":
        for orbit, chi4 in zip(orbits, listed(solutions["chi4"]), strict=True):
            orbit["chi4"] = chi4
    records: list[MethodRecord] = [
        {"roots": roots, "orbits": own_orbits, "outcome": OUTCOME_CODES[outcome]}
        for roots, own_orbits, outcome in zip(
            roots_by_pair(method),
            regrouped(orbits, method["solution_count"]),
            method["outcome"].tolist(),
            strict=True,
        )
    ]
    if name == "gcd":
        for record, degree in zip(records, algebra["gcd_degree"].tolist(), strict=True):
            record["degree"] = degree if degree >= 0 else None
    return records


def _other_systems(tracklets: Tracklets, a: int, b: int) -> dict[str, MethodRecord]:
    from kilink.integrals.systems import other_systems

    return {
        system.name: {
            "roots": listed(system.roots),
            "orbits": _root_orbits(system.solutions),
            "outcome": OUTCOME_CODES[system.outcome],
            "laws": system.laws,
            "spurious_roots": listed(system.spurious_roots),
        }
        for system in other_systems(tracklets.attributables[a], tracklets.attributables[b])
    }
