"""Makes the simulated tracklets in this folder. From the checkout: python -m examples.make_examples"""

from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks.simulation import Noise, Simulation, lunations, observing, simulate_survey
from benchmarks.simulation.catalogue import Catalogue, true_orbits
from benchmarks.simulation.detections import DetectionTable, as_detections
from benchmarks.simulation.nbody import propagate

# 2005 TF181, the "known" orbit in Test 1 of Grassi and Gronchi's paper.
TF181 = [3.063, 0.135, 10.759, 27.618, 58.215, 185.612]
TF181_EPOCH_MJD = 60800.0
# A made-up body that passes a degree from it on the second night.
STRANGER = [2.828, 0.135, 16.615, 38.251, 226.296, 39.817]
HEADER = "COM Simulated by examples/make_examples.py. These are not real observations.\n"


def tracklet_of(elements: list[float], name: str, station: str, mjd_utc: float, seed: int) -> Simulation:
    plan = observing.plan_tracklets(np.array([mjd_utc]), station)
    plan["name"], plan["object"], plan["absolute_magnitude"] = name, name, 16.8
    plan["exposures"], plan["span_days"] = 4, 3 * 0.0115
    states = propagate(np.array([elements]), TF181_EPOCH_MJD, np.array([0]), plan["mjd_tdb"], planets=False)
    # No noise but the rounding to 80 columns, so that the polynomials' roots fall near the true ranges.
    return observing.observe(np.random.default_rng(seed), plan, states, Noise(0.0), planets=False)


def examples() -> dict[str, Simulation]:
    return {
        "a.obs": tracklet_of(TF181, "simA", "F52", 60416.45, seed=1),
        "b.obs": tracklet_of(TF181, "simB", "F51", 60456.33, seed=2),
        "other.obs": tracklet_of(STRANGER, "simC", "F51", 60456.33, seed=3),
        "itf.txt": simulate_survey(
            40,
            nights=(60570, 60573, 60577, 60580, 60583),
            stations=("F51", "G96", "F52"),
            mix={"mba": 0.7, "neo": 0.1, "trojan": 0.1, "tno": 0.1},
            detection=0.45,
            spurious=0.15,
            planets=True,
            seed=4,
        ),
        "years.txt": simulate_survey(
            4,
            nights=lunations(72),
            stations=("F51", "F52"),
            mix={"mba": 1},
            min_elongation_deg=150,
            detection=0.8,
            planets=True,
            seed=5,
        ),
    }


def compile_sample() -> str:
    """For `kilink compile`: objects seen in two apparitions, and others seen once in each of four."""
    nights = (60500, 60503, 60507, 60520, 60545, 60570, 60600, 60630, 61450, 61453, 61457)
    often = simulate_survey(3, nights=nights, mix={"mba": 1}, exposures=2, planets=True)
    seldom = simulate_survey(
        3, nights=(59070, 59540, 60010, 60480), mix={"mba": 1}, exposures=3, planets=True, seed=1
    )
    # One name for all of an object's tracklets gives `fit` its work.
    body_of = {name: number for number, names in enumerate(often.objects().values()) for name in names}
    named = [f"     body{body_of[line[5:12]]:<3}{line[12:]}" for line in often.text().splitlines(True)]
    # Two objects under one name on one night, which must be told apart.
    mixed = (
        simulate_survey(2, nights=(60700,), radius_deg=0.2, mix={"mba": 1}, seed=2).text().splitlines(True)
    )
    return HEADER + "".join([*named, *(f"     mixed  {line[12:]}" for line in mixed)]) + seldom.text()


def raw_detections() -> DetectionTable:
    nights = (60570, 60572, 60575, 60579, 60583)
    survey = simulate_survey(8, nights=nights, radius_deg=0.5, stations=("X05",), exposures=2, seed=6)
    return as_detections(survey, detected=0.85, false=1.0, stars=2)


def known_orbits(survey: Simulation) -> str:
    """Every fourth object of a survey, as MPCORB lines with no error but their rounding."""
    tracklets, epoch_mjd = survey.tracklets, 60600.0
    chosen = np.setdiff1d(tracklets["object"], [""])[::4]
    orbits = true_orbits(tracklets[np.isin(tracklets["object"], chosen)], epoch_mjd)
    orbits["apparitions"], orbits["first_mjd"], orbits["last_mjd"] = 5, 56000.0, 60100.0
    return "# Simulated, and under made-up designations.\n" + "".join(Catalogue(orbits, epoch_mjd).lines())


def write_nights(table: Path, folder: Path) -> None:
    """The rows of a table of detections, in a file for each night."""
    head, *rows = table.read_text().splitlines(keepends=True)
    folder.mkdir(exist_ok=True)
    nights = groupby(rows, lambda row: int(float(row.split(",")[1])))
    for number, (_, night) in enumerate(nights, 1):
        (folder / f"{number}.csv").write_text("".join([head, *night]))


def write_examples(folder: Path) -> None:
    raw_detections().write(folder / "detections.csv")
    write_nights(folder / "detections.csv", folder / "nights")
    for name, simulation in examples().items():
        (folder / name).write_text(HEADER + simulation.text())
        if name.endswith(".txt"):
            simulation.write_truth((folder / name).with_suffix(".truth.csv"))
        if name == "itf.txt":
            (folder / "known.dat").write_text(known_orbits(simulation))


if __name__ == "__main__":
    write_examples(Path(__file__).parent)
    (Path(__file__).parents[1] / "kilink" / "cli" / "sample.obs").write_text(compile_sample())
