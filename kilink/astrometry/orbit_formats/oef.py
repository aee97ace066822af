"""OrbFit's element files, as AstDyS, NEODyS and ESA's NEOCC serve them: one line an orbit, or several."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from kilink.astrometry.orbit_formats.stated import (
    DAMAGED,
    OTHER_SYSTEM,
    SUNLIGHT_AU_DAY2,
    Found,
    Kind,
    Refusal,
    Stated,
    as_mjd,
    is_comet,
    names_of,
    with_forces,
)

OEF_START = re.compile(rb"(\s*!.*\n)*\s*format\s*=\s*'OEF")
_SETTING = re.compile(r"\s*(format|rectype|refsys|elem|epoch)\s*=(.*)")
_KINDS = {
    "KEP": Kind.KEPLERIAN, "COM": Kind.COMETARY, "EQU": Kind.EQUINOCTIAL, "CAR": Kind.CARTESIAN,
    "COT": Kind.TRUE_ANOMALY,
}  # fmt: skip
_KEYWORD = re.compile(r"\s*([A-Z]{3}|JD)\s+(?=[-+.\dA-Z])(.*)")
_ONE_LINE = re.compile(r"\s*('[^']*'|\S+)((?:\s+\S+){6,})")
_FRAMES = {"ECLM J2000": False, "EQUM J2000": True}
_AXES = {"A/M": (0, 1e-3 * SUNLIGHT_AU_DAY2), "A2": (1, 1e-10)}  # model 1: m² a tonne, and 10⁻¹⁰ au/day²
_NO_MAGNITUDE = -9.0  # and below

Record = dict[str, list[str]]  # the words after each keyword


def oef_orbits(lines: Iterable[tuple[int, str]]) -> Iterator[Found]:
    """Files may be joined, each with its header."""
    header, start, name, record = dict[str, str](), 0, "", defaultdict[str, list[str]](list)

    def held() -> list[Found]:
        return [Found(start, name, partial(_orbit, name, record, header))] * bool(name or record)

    for number, whole in lines:
        line = whole.partition("!")[0].rstrip()
        if not line or line.strip() == "END_OF_HEADER":
            continue
        if (keyword := _KEYWORD.fullmatch(line)) and (name or record or keyword[1] in _KINDS):
            record[keyword[1]] += keyword[2].split()
            start = start if name else number
            continue
        yield from held()
        start, name, record = number, "", defaultdict(list)
        if setting := _SETTING.fullmatch(line):
            header = {**(header if setting[1] != "format" else {}), setting[1]: setting[2].strip(" '")}
        elif row := _ONE_LINE.fullmatch(line):
            yield Found(number, line, partial(_one_line, row[1], row[2].split(), header))
        else:
            name = line.strip()
    yield from held()


def _numbers(words: Iterable[str]) -> list[float]:
    return [float(word.upper().replace("D", "E")) for word in words]


def _one_line(name: str, words: list[str], header: dict[str, str]) -> Stated:
    """The epoch comes first, unless the header gives one for all."""
    form, *epoch = header["epoch"].split() if "epoch" in header else ["MJD", words.pop(0), "TDT"]
    return _orbit(name, {header.get("elem", "KEP"): words[:6], form: epoch, "MAG": words[6:8]}, header)


def _orbit(name: str, record: Record, header: dict[str, str]) -> Stated:
    frame, kinds = " ".join(header.get("refsys", "ECLM J2000").split()), [k for k in _KINDS if k in record]
    if frame not in _FRAMES or "ATT" in record or "CAL" in record:
        raise Refusal(OTHER_SYSTEM, f"it is in {frame}" if frame not in _FRAMES else "it has ATT or CAL")
    if len(kinds) != 1 or not (time := record.get("MJD") or record.get("JD")):
        raise Refusal(DAMAGED, f"it needs one line of {', '.join(_KINDS)}, and one of MJD")
    if time[-1] not in ("TDT", "TT", "TDB", "ET"):
        raise Refusal(OTHER_SYSTEM, f"its epoch is {' '.join(time)}")
    name, packed = names_of(name.strip("'"))
    magnitude, slope = _numbers([*record.get("MAG", ()), "nan", "nan"][:2])
    fields = {
        "absolute_magnitude": magnitude if magnitude > _NO_MAGNITUDE else math.nan,
        "phase_slope": slope,
    }
    epoch, values = as_mjd(sum(_numbers(time[:-1]))), _numbers(record[kinds[0]])
    orbit = Stated(
        name, packed, epoch, _KINDS[kinds[0]], values, fields | {"comet": is_comet(name)}, _FRAMES[frame]
    )
    # The model, its number of parameters, the size of the covariance, and the parameters solved for.
    model, _, size, *solved = map(int, record.get("LSP") or (0, 0, 6))
    forces = _numbers(record.get("NGR", ()))
    labels = [*_AXES] if model == 1 else [f"parameter {k + 1} of model {model}" for k in range(len(forces))]
    covariance = None
    if triangle := _numbers(record.get("COV", ())):
        if len(triangle) != size * (size + 1) // 2:
            raise Refusal(DAMAGED, f"its COV has {len(triangle)} numbers, for {size} parameters")
        covariance = np.zeros((size, size))
        covariance[np.triu_indices(size)] = triangle
        covariance += np.triu(covariance, 1).T
    names = [labels[k - 1] for k in solved] if size > 6 else []
    return with_forces(orbit, dict(zip(labels, forces, strict=False)), _AXES, False, covariance, names)
