"""Asks the Minor Planet Center for observations and observatory codes, through astroquery."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import requests
from astroquery.exceptions import EmptyResponseError
from astroquery.mpc import MPCClass

from kilink.astrometry.designations import designation
from kilink.astrometry.observers.stations import Station, parallax_to_au
from kilink.errors import KilinkError
from kilink.text import quoted

_WIDTH = 80


class _Client(MPCClass):
    """astroquery would parse an error page as if it were the answer."""

    def _request(self, *args: Any, **kwargs: Any) -> Any:
        response = super()._request(*args, **kwargs)
        if not response.ok:
            status = f"{response.status_code} {quoted(response.reason or '')}".strip()
            raise KilinkError(f"the Minor Planet Center answered with HTTP {status}; try again later")
        return response


@contextmanager
def _asking(timeout_s: float) -> Iterator[_Client]:
    client = _Client()
    client.TIMEOUT = timeout_s
    try:
        with warnings.catch_warnings(action="ignore"):
            yield client
    except requests.RequestException as error:
        if isinstance(error, requests.Timeout) or "timed out" in str(error):
            raise KilinkError(
                f"the Minor Planet Center did not answer within {timeout_s:g} s; try a longer --timeout"
            ) from None
        raise KilinkError(
            f"cannot reach the Minor Planet Center ({_root_cause(error)}); check the network connection"
        ) from None
    except (RuntimeError, ValueError, LookupError, TypeError, AttributeError):
        raise KilinkError(
            "the Minor Planet Center's reply is empty or cannot be read; try again later"
        ) from None


def _root_cause(error: BaseException) -> str:
    while deeper := error.__cause__ or error.__context__:
        error = deeper
    return quoted(getattr(error, "strerror", None) or str(error))


def query_for(name: str) -> tuple[str, str]:
    """The identifier and its `id_type` for astroquery, from a designation in any form."""
    text = " ".join(name.split())
    forms = designation(text) or designation(text.upper())
    if forms is None or re.match("S/|[A-Z][a-z]", forms[0]):
        raise KilinkError(
            f"'{quoted(name)}' is not the number or designation of a minor planet or comet, such as 433, "
            "'2016 RD34', K16R34D, 9P or 'C/2020 F3'; the MPC's service takes no names or trkSubs"
        )
    readable = forms[0]
    if readable.startswith("("):
        return readable.strip("()"), "asteroid number"
    if match := re.match(r"\d+[PDI]", readable):  # the service gives all fragments of a comet together
        return match[0], "comet number"
    if readable[1] == "/":
        return readable.partition("-")[0], "comet designation"
    return readable, "asteroid designation"


def fetch_records(name: str, timeout_s: float) -> list[str]:
    """The 80-column lines of one object. Two-line records, which arrive joined, are split."""
    identifier, id_type = query_for(name)
    with _asking(timeout_s) as client:
        try:
            table = client.get_observations(identifier, id_type=id_type, get_mpcformat=True, cache=False)
        except EmptyResponseError:
            raise KilinkError(f"the Minor Planet Center has no observations of {identifier}") from None
        pieces = [piece for record in table["obs"] for piece in record.splitlines()]
        lines = [piece[start : start + _WIDTH] for piece in pieces for start in range(0, len(piece), _WIDTH)]
        if not any(map(str.strip, lines)):
            raise ValueError
    return [quoted(line) for line in lines if line.strip()]


def fetch_stations(timeout_s: float) -> list[Station]:
    with _asking(timeout_s) as client:
        table = client.get_observatory_codes(cache=False)
        places = np.column_stack([table[column].filled(math.nan) for column in ("Longitude", "cos", "sin")])
        stations = []
        for code, name, place in zip(table["Code"], table["Name"], places.tolist(), strict=True):
            fixed = not math.isnan(sum(place))
            if re.fullmatch(r"\w{3}", code, re.ASCII) and (not fixed or parallax_to_au(*place)):
                stations.append(Station(str(code), name.strip(), *(place if fixed else ())))
            elif code.strip():
                raise ValueError
    return stations
