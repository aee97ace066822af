"""Asks the Minor Planet Center for observations and observatory codes, through astroquery."""

import json
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import requests
import urllib3
from astroquery.mpc import MPCClass

from kilink.astrometry.designations import designation
from kilink.astrometry.observers.stations import Station, parallax_to_au
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.text import printable, quoted

OBSERVATIONS_URL = "https://data.minorplanetcenter.net/api/get-obs"
CATALOGUE_URL = "https://minorplanetcenter.net/iau/MPCORB/MPCORB.DAT.gz"
_WIDTH, _BLOCK_BYTES = 80, 1 << 16
_NOT_UNDERSTOOD = (400, 404, 422)


class _Client(MPCClass):
    """astroquery would parse an error page as if it were the answer."""

    def _request(self, *args: Any, **kwargs: Any) -> Any:
        response = super()._request(*args, **kwargs)
        if not response.ok:
            status = f"{response.status_code} {quoted(response.reason or '')}".strip()
            advice = "try again later"
            if kwargs.get("json") and response.status_code in _NOT_UNDERSTOOD:
                advice = "check the name or designation"
            detail = "" if "<" in response.text else quoted(" ".join(response.text.split()), 200)
            answer = f"HTTP {status} ({detail})" if detail else f"HTTP {status}"
            raise KilinkError(f"the Minor Planet Center answered with {answer}; {advice}")
        return response

    def observations(self, identifier: str, form: str) -> Any:
        """From the MPC's API. `get_observations` asks its legacy search, whose histories are incomplete."""
        query = {"desigs": [identifier], "output_format": [form]}
        reply = self._request("GET", OBSERVATIONS_URL, json=query, timeout=self.TIMEOUT, cache=False)
        entries = json.loads(reply.content)
        return entries[0][form] if entries != [] else None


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


def query_for(name: str) -> str:
    """A designation in its readable form. Anything else may be a name, which the MPC looks up."""
    text = " ".join(name.split())
    if not text or not text.isprintable():
        raise KilinkError(
            f"'{quoted(name)}' is not a name or a designation, such as Eros, 433 or '2016 RD34'"
        )
    is_unpacked = re.match(r"\d+ ?[A-Za-z]|[A-Za-z]/", text)  # in a packed form, case counts
    forms = designation(text) or (designation(text.upper()) if is_unpacked else None)
    return forms[0].strip("()") if forms else text


def fetch_records(name: str, timeout_s: float, ades: bool = False) -> list[str]:
    """The 80-column lines of one object, or those of its ADES XML. Joined two-line records are split."""
    identifier = query_for(name)
    with _asking(timeout_s) as client:
        text = client.observations(identifier, "XML" if ades else "OBS80") or ""
        lines = text.splitlines()
    if not ades:
        lines = [line[start : start + _WIDTH] for line in lines for start in range(0, len(line), _WIDTH)]
    if not any(map(str.strip, lines)):
        raise KilinkError(f"the Minor Planet Center has no observations of {quoted(identifier)}")
    return [printable(line.expandtabs()) for line in lines if line.strip()]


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


def fetch_catalogue(timeout_s: float, progress: Progress, compressed: bool) -> Iterator[bytes]:
    """MPCORB.DAT in blocks, as gzip or as text. Raises KilinkError unless all of it arrives intact."""
    inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)
    with _asking(timeout_s), requests.get(CATALOGUE_URL, stream=True, timeout=timeout_s) as reply:
        if not reply.ok:
            raise KilinkError(
                f"the Minor Planet Center answered with HTTP {reply.status_code}; try again later"
            )
        length = reply.headers.get("Content-Length", "")
        progress.begin("downloading MPCORB", int(length) if length.isdecimal() else None, "bytes")
        try:
            # Raw, because a server may call a .gz file's compression its own.
            for block in reply.raw.stream(_BLOCK_BYTES, decode_content=False):
                text = inflater.decompress(block)
                progress.advance(len(block))
                yield block if compressed else text
        except (zlib.error, urllib3.exceptions.HTTPError) as error:
            raise KilinkError(
                f"the download of MPCORB failed ({_root_cause(error)}); try again later"
            ) from None
    if not inflater.eof:
        raise KilinkError("the download of MPCORB was cut short; try again later")
