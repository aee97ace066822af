"""Judged pairs as JSON Lines, and as the records that those lines spell.

A search can print ten million pairs of a hundred numbers each. So orjson prints whole arrays, and the digits
go into templates without ever being Python floats or dictionaries.
"""

from collections.abc import Sequence

import numpy as np
import orjson

from kilink.astrometry.table import Tracklets
from kilink.evidence.verdicts import REASON_TEXT, Reason, Verdict
from kilink.integrals.results import Outcome
from kilink.orbits.elements import Elements
from kilink.pairing.blocks import PairBlock
from kilink.reports.columns import leading, tracklet_cells
from kilink.reports.schema import PairRecord
from kilink.reports.templates import HOLE, filled, looked_up, members, numerals

POORLY_KNOWN = "poorly known"
METHODS = ("p9", "p18", "gcd")
PERIHELION_KEYS = ("q_au", "perihelion_mjd_tdb")
VERDICT_NAMES = {verdict.value: verdict.name.lower() for verdict in Verdict}
REASON_CODES = {reason.value: reason.name.lower() for reason in Reason}
OUTCOME_CODES = {outcome.value: outcome.name.lower() for outcome in Outcome}
_ORBIT = members("epoch_mjd_tdb", *Elements._fields, *PERIHELION_KEYS, "rho1_au", "rho2_au")
_ORBIT_FIELDS = ("epoch_mjd_tdb", "elements", "perihelion", "rho1_au", "rho2_au")
_FITTED_ORBIT = b'{%b,%b,"sigma":{%b}}' % (
    _ORBIT,
    members("revolutions", "chi2"),
    members(*Elements._fields, *PERIHELION_KEYS),
)
_METHOD = b'"roots":[?],"orbits":[?],"outcome":?'
_PAIR = (
    b'{"a":?,"b":?,"verdict":?,?,"chi2":?,"chi2_limit":?,"chance":?,"orbit":?,"other_orbits":[?],'
    b'"p9":{%b},"p18":{%b},"gcd":{"degree":?,%b,"epsilon":?},"unbound_chi2":?,"perturbed":??}'
    % ((_METHOD,) * 3)
).replace(b"?", HOLE)
_VERDICTS = {verdict: orjson.dumps(name) for verdict, name in VERDICT_NAMES.items()}
_OUTCOMES = {outcome: orjson.dumps(code) for outcome, code in OUTCOME_CODES.items()}
_REASONS = {
    reason: orjson.dumps({"reason": REASON_TEXT[Reason(reason)], "reason_code": code})[1:-1]
    for reason, code in REASON_CODES.items()
}


def pair_records(tracklets: Tracklets, block: PairBlock, all_systems: bool = False) -> list[PairRecord]:
    return [orjson.loads(line) for line in pair_json_lines(tracklets, block, all_systems).splitlines()]


def pair_json_lines(tracklets: Tracklets, block: PairBlock, all_systems: bool = False) -> bytes:
    pairs, algebra, counts = block.pairs, block.algebra, block.pairs["minima_count"]
    best_count = np.minimum(counts, 1)
    systems = (
        b"".join(_other_systems(tracklets, pair) for pair in pairs) if all_systems else b"\n" * len(pairs)
    )
    columns = [
        tracklet_cells(tracklets, pairs["a"]),
        tracklet_cells(tracklets, pairs["b"]),
        looked_up(pairs["verdict"], _VERDICTS),
        looked_up(pairs["reason"], _REASONS),
        numerals(np.where(counts > 0, pairs["minima"]["chi2"][:, 0], np.nan)),
        numerals(pairs["chi2_limit"]),
        numerals(pairs["chance"]),
        _fitted_orbits(pairs["minima"], best_count, empty=b"null"),
        _fitted_orbits(pairs["minima"][:, 1:], counts - best_count, empty=b""),
        *_method(algebra["p9"], with_chi4=True),
        *_method(algebra["p18"]),
        numerals(algebra["gcd_degree"]).replace(b"-1", b"null"),
        *_method(algebra["gcd"]),
        numerals(algebra["gcd_epsilon"]),
        numerals(pairs["unbound_chi2"]),
        numerals(pairs["perturbed"]),
        systems,
    ]
    return filled(_PAIR, columns, np.ones(len(pairs), int))


def roots_by_pair(method: np.ndarray, separator: bytes) -> bytes:
    counts = method["root_count"]
    return filled(HOLE, [numerals(leading(method["roots"], counts))], counts, separator)


def _numbers(table: np.ndarray, fields: Sequence[str]) -> list[bytes]:
    """A column for each field of a structured array, or for each component if the field is a vector."""
    vectors = (table[field].T if table[field].ndim > 1 else [table[field]] for field in fields)
    return [numerals(component) for vector in vectors for component in vector]


def _fitted_orbits(minima: np.ndarray, counts: np.ndarray, empty: bytes) -> bytes:
    numbers = _numbers(leading(minima, counts), (*_ORBIT_FIELDS, "revolutions", "orbit_chi2", "sigmas"))
    return filled(_FITTED_ORBIT, numbers, counts, empty=empty)


def _root_orbits(solutions: np.ndarray, counts: np.ndarray, with_chi4: bool = False) -> bytes:
    fields = ("rho1_dot_au_day", "rho2_dot_au_day", "bound", *["chi4"] * with_chi4)
    return filled(
        b"{%b,%b}" % (_ORBIT, members(*fields)), _numbers(solutions, (*_ORBIT_FIELDS, *fields)), counts
    )


def _method(method: np.ndarray, with_chi4: bool = False) -> list[bytes]:
    """The columns that fill _METHOD."""
    counts = method["solution_count"]
    orbits = _root_orbits(leading(method["solutions"], counts), counts, with_chi4)
    return [roots_by_pair(method, b","), orbits, looked_up(method["outcome"], _OUTCOMES)]


def _other_systems(tracklets: Tracklets, pair: np.void) -> bytes:
    from kilink.integrals.systems import other_systems

    systems = {
        system.name: {
            "roots": system.roots.tolist(),
            "orbits": orjson.loads(
                b"[%b]" % _root_orbits(system.solutions, np.array([len(system.solutions)]))
            ),
            "outcome": OUTCOME_CODES[system.outcome],
            "laws": system.laws,
            "spurious_roots": system.spurious_roots.tolist(),
        }
        for system in other_systems(tracklets.attributables[pair["a"]], tracklets.attributables[pair["b"]])
    }
    return b',"systems":' + orjson.dumps(systems, option=orjson.OPT_APPEND_NEWLINE)
