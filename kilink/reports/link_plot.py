"""The picture of a link: its track on the sky, its residuals, and its orbit from above."""

import math

import erfa
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kilink.orbits.attributable import State
from kilink.orbits.kepler import propagate
from kilink.orbits.vectors import Vector
from kilink.reports.columns import dates, observations_of, sky_degrees
from kilink.reports.link_records import FoundLink
from kilink.reports.planets import TO_ECLIPTIC, earth_au, planet_paths_au
from kilink.reports.remarks import is_poorly_known
from kilink.reports.schema import LinkOrbit, LinkRecord

_BLUE, _ORANGE, _GREY = "#2171b5", "#d55e00", "#999999"


def link_figure(found: FoundLink) -> Figure:
    tracklets, link, record = found.tracklets, found.link, found.record
    observations, _ = observations_of(tracklets, link.tracklets)
    figure = Figure(figsize=(11.0, 4.0), layout="constrained")
    sky, residuals, above = figure.subplots(1, 3)
    _draw_track(sky, record, observations)
    _draw_orbit(above, record["orbit"], tracklets.attributables["mjd_tdb"][link.tracklets])
    _draw_residuals(residuals, found, observations["mjd_utc"])
    orbit = record["orbit"]
    figure.suptitle(
        f"{found.record['id']}: {record['nights']} nights over {record['arc_days']:.1f} days; "
        f"a = {orbit['a_au']:.3f} au, e = {orbit['e']:.3f}, i = {orbit['i_deg']:.1f}°"
        + " (poorly known)"
        * is_poorly_known(orbit)
    )
    return figure


def _positions_au(orbit: LinkOrbit, mjd_tdb: np.ndarray) -> np.ndarray:
    """On the osculating orbit, which is close enough for a picture."""
    start = State(orbit["epoch_mjd_tdb"], Vector(*orbit["state"][:3]), Vector(*orbit["state"][3:6]))
    return np.array([propagate(start, mjd).r for mjd in mjd_tdb.tolist()])


def _draw_track(axes: Axes, record: LinkRecord, observations: np.ndarray) -> None:
    first, last = observations["mjd_tdb"].min(), observations["mjd_tdb"].max()
    margin = min(0.1 * (last - first), 10.0)
    mjd = np.linspace(first - margin, last + margin, max(200, round(record["arc_days"] / 2)))
    path_ra, path_dec = sky_degrees(_positions_au(record["orbit"], mjd) - earth_au(mjd) @ TO_ECLIPTIC)
    ra, dec = sky_degrees(observations["direction"])
    centre = 180.0 if np.ptp(np.unwrap(path_ra, period=360.0)) > 180.0 else ra[0]
    path_ra, ra = ((angle - centre + 180.0) % 360.0 + centre - 180.0 for angle in (path_ra, ra))
    path_ra[1:][np.abs(np.diff(path_ra)) > 180.0] = np.nan
    axes.plot(path_ra, path_dec, color=_GREY, linewidth=0.8, label="orbit, from the geocentre")
    axes.plot(ra, dec, "o", color=_BLUE, markersize=4, label="observed")
    axes.plot(ra[0], dec[0], "o", color=_BLUE, markersize=10, fillstyle="none", label="first")
    axes.xaxis.set_major_formatter(lambda angle, _: f"{round(angle, 6) % 360.0:g}")
    axes.invert_xaxis()
    axes.locator_params(nbins=5)
    axes.set(xlabel="right ascension (°)", ylabel="declination (°)", title="Sky track")
    axes.legend(fontsize="small")


def _draw_residuals(axes: Axes, found: FoundLink, mjd_utc: np.ndarray) -> None:
    days, used = mjd_utc - math.floor(mjd_utc.min()), found.link.residuals["used"]
    axes.axhline(0.0, color=_GREY, linewidth=0.8)
    for name, colour, marker in (("east", _BLUE, "o"), ("north", _ORANGE, "^")):
        arcsec = found.link.residuals[f"{name}_arcsec"]
        axes.plot(days[used], arcsec[used], marker, color=colour, markersize=4, label=name)
        if not used.all():
            axes.plot(days[~used], arcsec[~used], "x", color=colour, label=f"{name}, outlier")
    axes.set(xlabel=f"days from {dates(mjd_utc.min(keepdims=True))[0]}", ylabel="observed − computed (″)")
    axes.set_title(f"Residuals, rms {found.record['rms_arcsec']:.2f}″")
    axes.legend(fontsize="small", ncols=2)


def _conic_au(orbit: LinkOrbit) -> np.ndarray:
    """Points of the orbit's curve, on the axes of the ecliptic."""
    widest = math.pi if orbit["e"] < 1.0 else 0.99 * math.acos(-1.0 / orbit["e"])
    anomaly = np.linspace(-widest, widest, 1000)
    radius = orbit["q_au"] * (1.0 + orbit["e"]) / (1.0 + orbit["e"] * np.cos(anomaly))
    node, tilt, peri = np.radians([orbit["node_deg"], orbit["i_deg"], orbit["peri_deg"]])
    axes = erfa.rz(peri, erfa.rx(tilt, erfa.rz(node, np.eye(3))))
    return radius[:, None] * (np.outer(np.cos(anomaly), axes[0]) + np.outer(np.sin(anomaly), axes[1]))


def _draw_orbit(axes: Axes, orbit: LinkOrbit, mjd_tdb: np.ndarray) -> None:
    curve, seen = (_conic_au(orbit), _positions_au(orbit, mjd_tdb) @ TO_ECLIPTIC.T)
    reach = 1.15 * min(max(np.abs(curve[:, :2]).max(), 1.0), 4.0 * np.linalg.norm(seen, axis=1).max())
    for name, path in planet_paths_au(orbit["epoch_mjd_tdb"]).items():
        lowest = path[path[:, 1].argmin()]
        axes.plot(path[:, 0], path[:, 1], color=_GREY, linewidth=0.6)
        if 0.1 * reach < -lowest[1] < 0.9 * reach:
            axes.text(lowest[0], lowest[1], name, color="#666666", fontsize="x-small", ha="center", va="top")
    axes.plot(curve[:, 0], curve[:, 1], color=_BLUE, linewidth=1.2)
    axes.plot(seen[:, 0], seen[:, 1], "o", color=_BLUE, markersize=4)
    axes.plot(*earth_au(mjd_tdb).T[:2], "o", color="#009e73", markersize=2.5)
    axes.plot(0.0, 0.0, "o", color="orange", markersize=4)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x (au)", ylabel="y (au)")
    axes.set_title("From the ecliptic's north pole")
