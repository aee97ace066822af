"""Tells whose JSON a value is, and finds the orbits in it."""

from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from typing import Any

from kilink.astrometry.orbit_formats.find_orb import find_orb_covariance, find_orb_elements
from kilink.astrometry.orbit_formats.mpc import comet_in_json, extended_as_line, mpc_orb
from kilink.astrometry.orbit_formats.saved import saved_orbit
from kilink.astrometry.orbit_formats.sbdb import sbdb_orbit
from kilink.astrometry.orbit_formats.stated import DAMAGED, UNKNOWN, Found, refused
from kilink.astrometry.orbit_formats.tables import headings_in, orbit_in_cells, orbit_in_row
from kilink.astrometry.report import Cause

_NO_ANSWER = Cause("not an orbit, but the reply of a service that found none or several")
_WITHDRAWN = Cause("the orbit of a link that its store has withdrawn")
_HTTP_OK = 200  # the MPC's replies end in their status


def orbits_in_json(line: int, text: str, value: Any, file: str) -> Iterator[Found]:
    """`value` is an exception if the text is damaged."""
    found = partial(Found, line, text)
    if not isinstance(value, dict):
        if value != _HTTP_OK:
            yield refused(line, text, DAMAGED, "its JSON is damaged" if isinstance(value, Exception) else "")
    elif "Epoch" in value or "Principal_desig" in value:
        yield found(partial(extended_as_line, value))
    elif value.get("change") == "withdrawn":
        yield refused(line, "", _WITHDRAWN, str(value.get("id")))
    elif "orbit" in value:
        yield found(partial(sbdb_orbit if "object" in value else saved_orbit, value))
    elif "Perihelion_dist" in value or "Year_of_perihelion" in value:
        yield found(partial(comet_in_json, value))
    elif "epoch_data" in value or "designation_data" in value:
        yield found(partial(mpc_orb, value))
    elif key := next((key for key in ("mpc_orb", "mpc_orb_jsonb") if key in value), ""):
        bodies = value[key] if isinstance(value[key], list) else [value[key]]
        yield from [found(partial(mpc_orb, body)) for body in bodies if body] or [
            refused(line, text, _NO_ANSWER)
        ]
    elif isinstance(value.get("objects"), dict):
        for name, body in value["objects"].items():
            yield Found(line, name, partial(find_orb_elements, name, body))
    elif "state_vect" in value:
        yield found(partial(find_orb_covariance, PurePath(file).name.partition(".")[0], value))
    elif isinstance(value.get("fields"), list) and isinstance(value.get("data"), list):
        for number, cells in enumerate(value["data"], 1):
            yield Found(line, f"row {number}", partial(orbit_in_cells, value["fields"], cells))
    elif "message" in value:
        yield refused(line, "", _NO_ANSWER, str(value["message"]))
    elif headings_in(",".join(value)):
        yield found(partial(orbit_in_row, value))
    else:
        yield refused(line, text, UNKNOWN)
