"""Tracklets in the files that heliolinc reads, and its links in kilink's JSON Lines."""

import csv
import json
from collections import defaultdict
from pathlib import Path

import erfa
import numpy as np

from benchmarks.simulation import sky
from kilink.astrometry.table import Tracklets

KM_PER_AU = erfa.DAU / 1000


def _ecliptic_km(vectors_au: np.ndarray) -> np.ndarray:
    return vectors_au @ sky.ECLIPTIC_AXES.T * KM_PER_AU


def _owners(tracklets: Tracklets) -> np.ndarray:
    return np.repeat(np.arange(len(tracklets)), np.diff(tracklets.offsets))


def write_earth(path: Path, tracklets: Tracklets) -> None:
    """Daily states laid out like a Horizons table, since the one in heliolinx-aux starts in December 2019."""
    days = np.arange(int(tracklets.mjd_utc.min()) - 30, tracklets.mjd_utc.max() + 30)
    earth = erfa.epv00(erfa.DJM0, days)[0]
    states = np.hstack([_ecliptic_km(earth["p"]), _ecliptic_km(earth["v"]) / erfa.DAYSEC])
    rows = (
        f"{erfa.DJM0 + day}, date, {', '.join(map(str, state))},\n"
        for day, state in zip(days, states, strict=True)
    )
    path.write_text("$$SOE\n" + "".join(rows) + "$$EOE\n")


def _fitted_ends(tracklets: Tracklets) -> tuple[np.ndarray, np.ndarray]:
    """Directions at the first and last exposure from a straight-line fit, as make_tracklets gives them."""
    seen, owner, starts = tracklets.observations, _owners(tracklets), tracklets.offsets[:-1]
    counts = np.diff(tracklets.offsets)
    days = seen["mjd_utc"] - (np.add.reduceat(seen["mjd_utc"], starts) / counts)[owner]
    mean = np.add.reduceat(seen["direction"], starts) / counts[:, None]
    spread = np.maximum(np.add.reduceat(days**2, starts), 1e-30)
    rate = np.add.reduceat(days[:, None] * (seen["direction"] - mean[owner]), starts) / spread[:, None]
    return mean + days[starts, None] * rate, mean + days[tracklets.offsets[1:] - 1, None] * rate


def write_inputs(folder: Path, tracklets: Tracklets) -> None:
    """images, detections, tracklets and trk2det. An image is one station at one time."""
    seen, owner = tracklets.observations, _owners(tracklets)
    stations = tracklets.stations.astype(str)[owner]
    ra, dec = sky.ra_dec_deg(seen["direction"])
    _, firsts, image = np.unique(np.rec.fromarrays([seen["mjd_utc"], stations]), True, True)
    positions = _ecliptic_km(seen["observer_au"][firsts])
    velocities = _ecliptic_km(erfa.epv00(erfa.DJM0, seen["mjd_tdb"][firsts])[0]["v"]) / erfa.DAYSEC
    with (folder / "images").open("w") as file:
        for k, position, velocity in zip(firsts, positions, velocities, strict=True):
            print(seen["mjd_utc"][k], ra[k], dec[k], stations[k], *position, *velocity, 0, 0, 30.0, file=file)

    magnitudes = np.nan_to_num(seen["magnitude"], nan=20.0)
    with (folder / "detections").open("w") as file:
        print("#MJD,RA,Dec,mag,trail_len,trail_PA,sigmag,sig_across,sig_along,image,id,band,code", file=file)
        for k, mjd in enumerate(seen["mjd_utc"]):
            described = (0, 90, 9.999, 1, 1, image[k], owner[k], "V", stations[k], -1, -1, k)
            print(mjd, ra[k], dec[k], magnitudes[k], *described, sep=",", file=file)

    first, last = (np.column_stack(sky.ra_dec_deg(end)) for end in _fitted_ends(tracklets))
    with (folder / "tracklets").open("w") as table, (folder / "trk2det").open("w") as members:
        print("#Image1,RA1,Dec1,Image2,RA2,Dec2,npts,trk_ID", file=table)
        print("#trk_ID,detnum", file=members)
        moving = np.flatnonzero(image[tracklets.offsets[:-1]] != image[tracklets.offsets[1:] - 1])
        for number, row in enumerate(moving):
            start, stop = tracklets.offsets[row : row + 2]
            print(
                image[start],
                *first[row],
                image[stop - 1],
                *last[row],
                stop - start,
                number,
                sep=",",
                file=table,
            )
            members.writelines(f"{number},{k}\n" for k in range(start, stop))


def write_links(clust2det: Path, tracklets: Tracklets, target: Path) -> None:
    """link_purify may drop single detections. A tracklet is in a link if any of its detections is."""
    owner, links = _owners(tracklets), defaultdict(set)
    with clust2det.open() as file:
        for link, detection in csv.reader(line for line in file if not line.startswith("#")):
            links[link].add(owner[int(detection)])
    with target.open("w") as file:
        for rows in links.values():
            members = [
                {
                    "name": tracklets.names[row].decode(),
                    "station": tracklets.stations[row].decode(),
                    "mjd_utc": tracklets.mjd_utc[row],
                }
                for row in sorted(rows)
            ]
            print(json.dumps({"tracklets": members}), file=file)
