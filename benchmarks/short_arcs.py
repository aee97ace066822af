"""Checks the orbits of short arcs against real objects."""

import csv
import gzip
import json
import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from astropy import units
from astropy.coordinates import angular_separation, position_angle

import kilink
from benchmarks.measuring import INPUT_FILE, file_argument, measure
from benchmarks.measuring import kilink as command
from benchmarks.truth import Known, by_object, read_truth
from kilink.constants import ARCSEC_RAD
from kilink.reports.columns import sky_degrees

_LONGEST_PAUSE_DAYS = 20.0
_CASES_AN_OBJECT = 30
_FALSE_ALARMS = 0.01
_CONFIDENCE_SIGMAS = math.sqrt(-2.0 * math.log(0.05))

Case = tuple[list[Known], Known]


@click.group(help=__doc__)
def main() -> None:
    pass


def is_in_region(region: list[Any], ra_deg: float, dec_deg: float, sigma_arcsec: float = 0.0) -> bool:
    """Whether a place is in an ephemeris's `region95`, when that is widened by the place's own error."""
    for ellipse in region:
        angles = np.array([ellipse["ra_deg"], ellipse["dec_deg"], ra_deg, dec_deg]) * units.deg
        arcsec = angular_separation(*angles).to_value("arcsec")
        turn = position_angle(*angles).rad - math.radians(ellipse["angle_deg"])
        major, minor = np.hypot(
            [ellipse["major_arcsec"], ellipse["minor_arcsec"]], _CONFIDENCE_SIGMAS * sigma_arcsec
        )
        if math.hypot(arcsec * math.cos(turn) / major, arcsec * math.sin(turn) / minor) <= 1.0:
            return True
    return False


def _lines_by_name(file: Path) -> dict[str, list[str]]:
    lines = defaultdict(list)
    with gzip.open(file, "rt") if file.suffix == ".gz" else file.open() as text:
        for line in text:
            lines[line[:12].strip()].append(line)
    return lines


def _cases(truth: dict[str, Known], nights: int) -> Iterator[Case]:
    """The first tracklet of each of some consecutive nights, and that of the next. No night is used twice."""
    for tracklets in by_object(truth).values():
        run: list[Known] = []
        for known in tracklets:
            if run and known.mjd_utc - run[-1].mjd_utc < 0.5:
                continue
            run = [*run, known] if run and known.mjd_utc - run[-1].mjd_utc < _LONGEST_PAUSE_DAYS else [known]
            if len(run) > nights:
                yield run[:-1], run[-1]
                run = []


def _spread_over_objects(cases: list[Case], most: int) -> list[Case]:
    """At random, and few of each object, since one with a long history would stand for them all."""
    taken: dict[str, list[Case]] = defaultdict(list)
    for k in np.random.default_rng(0).permutation(len(cases)):
        taken[cases[k][1].object].append(cases[k])
    return [case for own in taken.values() for case in own[:_CASES_AN_OBJECT]][:most]


@main.command()
@file_argument
@click.argument("truth", type=INPUT_FILE)
@click.option("--most", default=400, show_default=True, help="Cases for each number of nights.")
def regions(file: Path, truth: Path, most: int) -> None:
    """How often the next night of an object falls in the 95 % region from one, two and three nights."""
    lines, (table, _) = _lines_by_name(file), kilink.read(file)
    rows = {name.decode(): row for row, name in enumerate(table.names)}
    fixed = {
        name: known
        for name, known in read_truth(truth).items()
        if name in rows and lines[name][0][14] not in "SsVv"
    }
    for nights in (1, 2, 3):
        cases = _spread_over_objects(list(_cases(fixed, nights)), most)
        found = []
        with tempfile.TemporaryDirectory() as folder:
            (arcs := Path(folder, "arcs.obs")).write_text(
                "".join(
                    f"     c{k:06}{line[12:]}"
                    for k, (arc, _) in enumerate(cases)
                    for known in arc
                    for line in lines[known.tracklet]
                )
            )
            for record in kilink.fit(arcs, progress=kilink.Progress()):
                (orbit := Path(folder, "orbit.jsonl")).write_text(json.dumps(record))
                later = cases[int(record["name"][1:])][1]
                seen = table.observations[table.offsets[rows[later.tracklet]]]
                (place,) = kilink.ephem(orbit, later.station, [seen["mjd_utc"]])
                (ra_deg,), (dec_deg,) = sky_degrees(seen["direction"][None])
                sigma_arcsec = math.hypot(seen["sigma_east_rad"], seen["sigma_common_rad"]) / ARCSEC_RAD
                inside = [
                    is_in_region(place["region95"], ra_deg, dec_deg, own) for own in (sigma_arcsec, 0.0)
                ]
                found.append((*inside, place["area95_deg2"] or math.nan))
        widened, bare, areas_deg2 = np.transpose(found)
        print(
            f"{nights} nights, {len(found)} arcs: {widened.mean():.1%} inside, or {bare.mean():.1%} with no "
            f"room for the later observation's error; median area {np.nanmedian(areas_deg2):.2g} deg²"
        )


def _neo_scores(name: str, scores: dict[str, float], is_neo: dict[str, bool], ms_an_arc: float) -> None:
    neos, others = ([scores.get(own, 0.0) for own in is_neo if is_neo[own] == kind] for kind in (True, False))
    limit = sorted(others)[int((1.0 - _FALSE_ALARMS) * len(others))]
    print(
        f"{name:12} finds {np.mean(np.array(neos) > limit):.1%} of {len(neos)} NEOs at {_FALSE_ALARMS:.0%} "
        f"of the others; scores add up to {sum(neos) + sum(others):.0f}; {ms_an_arc:.1f} ms a tracklet"
    )


@main.command()
@file_argument
@click.argument("truth", type=INPUT_FILE)
def neos(file: Path, truth: Path) -> None:
    """The probability of being a NEO beside digest2's score, which needs `pip install digest2`.

    TRUTH is compressed CSV. Rows whose `group` is "survey" give the `name` and `q_au` of single tracklets.
    """
    from digest2 import Digest2

    from kilink.astrometry.formats.obscodes import load_stations

    with gzip.open(truth, "rt") as text:
        is_neo = {
            row["name"]: float(row["q_au"] or "inf") < 1.3
            for row in csv.DictReader(text)
            if row["group"] == "survey"
        }
    lines = _lines_by_name(file)
    with tempfile.TemporaryDirectory() as folder:
        (tracklets := Path(folder, "tracklets.obs")).write_text(
            "".join("".join(lines[name]) for name in is_neo)
        )
        (codes := Path(folder, "obscodes")).write_text(
            "<pre>\nCode  Long.   cos      sin    Name\n"
            + "".join(
                f"{code} {longitude:9.5f}{cos:8.6f}{sin:+9.6f}{code}\n"
                for code, _, longitude, cos, sin in load_stations(None).values()
                if longitude is not None and len(code) == 3
            )
        )
        measure(command("compile"))
        cost = measure(
            command("fit", tracklets, "--format", "jsonl", "--jobs", 1), fits := Path(folder, "fits")
        )
        ours = {
            record["name"]: record["classes"]["neo"]
            for record in map(json.loads, fits.read_text().splitlines())
        }
        start = time.process_time()
        results = Digest2(obscodes_path=str(codes)).classify_file(str(tracklets), max_workers=1)
        seconds = time.process_time() - start
    _neo_scores("kilink", ours, is_neo, 1e3 * cost.cpu_s / len(is_neo))
    for kind in ("noid", "raw"):
        theirs = {result.designation.strip(): getattr(result, kind).NEO / 100.0 for result in results}
        _neo_scores(f"digest2 {kind}", theirs, is_neo, 1e3 * seconds / len(is_neo))


if __name__ == "__main__":
    main()
