"""A simulation as a survey's table of raw detections: no names, and false detections and stars among them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.simulation.records import Simulation

DETECTION = np.dtype(
    [("mjd", "f8"), ("ra", "f8"), ("dec", "f8"), ("mag", "f8"), ("station", "U3"), ("object", "U18")]
)


@dataclass(frozen=True)
class DetectionTable:
    rows: np.ndarray  # DETECTION, in order of time. Row k has the id k + 1; a false one has no object

    def text(self) -> str:
        rows = enumerate(self.rows.tolist(), 1)
        lines = (
            f"{k},{t:.7f},{ra:.7f},{dec:.7f},{mag:.1f},V,{code}\n" for k, (t, ra, dec, mag, code, _) in rows
        )
        return "id,mjd,ra,dec,mag,band,station\n" + "".join(lines)

    def objects(self) -> dict[str, set[str]]:
        """The ids of each object's detections."""
        ids: dict[str, set[str]] = {}
        for k, body in enumerate(self.rows["object"].tolist(), 1):
            if body:
                ids.setdefault(body, set()).add(str(k))
        return ids

    def write(self, path: Path) -> Path:
        path.write_text(self.text())
        return path


def as_detections(
    simulation: Simulation, *, detected: float = 1.0, false: float = 0.0, stars: int = 0, seed: int = 0
) -> DetectionTable:
    """Each observation is kept with probability `detected`, and has `false` others in its exposure.

    These lie within half a degree of it. Each of the `stars` is seen at the times of one object.
    """
    rng, seen = np.random.default_rng(seed), simulation.observations
    real, owners = np.zeros(len(seen), DETECTION), simulation.tracklets[seen["tracklet"]]
    real["mjd"], real["ra"], real["dec"] = seen["mjd_utc"], seen["ra_deg"], seen["dec_deg"]
    real["mag"], real["station"], real["object"] = seen["magnitude"], owners["station"], owners["object"]
    others = [rng.choice(real, round(false * len(real)))]
    others[0]["mag"] = rng.choice(real["mag"], len(others[0]))
    for angle in ("ra", "dec"):
        others[0][angle] += rng.uniform(-0.5, 0.5, len(others[0]))
    for body in rng.choice(real["object"], stars):
        others.append(star := real[real["object"] == body])
        for angle in ("ra", "dec"):
            star[angle] = star[angle][0] + rng.uniform(-0.5, 0.5) + rng.normal(0.0, 0.1 / 3600.0, len(star))
    for part in others:
        part["ra"], part["object"] = part["ra"] % 360.0, ""
    rows = np.concatenate([real[rng.random(len(real)) < detected], *others])
    return DetectionTable(rows[np.lexsort((rows["ra"], rows["mjd"]))])
