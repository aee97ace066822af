"""Asks the Minor Planet Center for observations, observatory codes and its catalogue of orbits."""

import json
import math
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from time import sleep

import requests
import urllib3

from kilink.astrometry.designations import designation
from kilink.astrometry.formats.obscodes import stations_in
from kilink.astrometry.observers.stations import Station
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.text import printable, quoted

OBSERVATIONS_URL = "https://data.minorplanetcenter.net/api/get-obs"
CATALOGUE_URL = "https://minorplanetcenter.net/iau/MPCORB/MPCORB.DAT.gz"
_WIDTH, _BLOCK_BYTES = 80, 1 << 16
_NOT_UNDERSTOOD = (400, 404, 422)
_TOO_MANY_REQUESTS, _UNAVAILABLE = 429, 503
_MOST_ATTEMPTS, _LONGEST_WAIT_S = 5, 300


def _answer(
    ask: Callable[[], requests.Response], progress: Progress, named: bool = False
) -> requests.Response:
    """Asks again after as long as the MPC says, if it is busy. `named`: the request names an object."""
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        if (reply := ask()).ok:
            return reply
        wait_s = _retry_after_s(reply, attempt)
        if wait_s is None or wait_s > _LONGEST_WAIT_S or attempt == _MOST_ATTEMPTS:
            break
        reply.close()
        progress.note(f"the Minor Planet Center is busy (HTTP {reply.status_code}); waiting {wait_s:,} s")
        sleep(wait_s)
    advice = f"try again in {wait_s:,} s" if wait_s else "try again later"
    if named and reply.status_code in _NOT_UNDERSTOOD:
        advice = "check the name or designation"
    status = f"HTTP {reply.status_code} {quoted(reply.reason or '')}".strip()
    if detail := "" if "<" in reply.text else quoted(" ".join(reply.text.split()), 200):
        status += f" ({detail})"
    raise KilinkError(f"the Minor Planet Center answered with {status}; {advice}")


def _retry_after_s(reply: requests.Response, attempt: int) -> int | None:
    """None if asking again is of no use. `Retry-After` holds seconds or a date."""
    if reply.status_code in (_TOO_MANY_REQUESTS, _UNAVAILABLE):
        with suppress(KeyError, ValueError, OverflowError, urllib3.exceptions.InvalidHeader):
            retry, text = urllib3.Retry(), reply.headers["Retry-After"].strip()
            return int(text) if text.isdecimal() else math.ceil(retry.parse_retry_after(text))
    return 2**attempt if reply.status_code == _TOO_MANY_REQUESTS else None


@contextmanager
def _asking(timeout_s: float) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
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


def fetch_records(
    name: str, timeout_s: float, ades: bool = False, progress: Progress | None = None
) -> list[str]:
    """The 80-column lines of one object, or those of its ADES XML. Joined two-line records are split."""
    identifier, form = query_for(name), "XML" if ades else "OBS80"
    # astroquery's `get_observations` asks a legacy search, whose histories are incomplete.
    query = {"desigs": [identifier], "output_format": [form]}
    ask = partial(requests.get, OBSERVATIONS_URL, json=query, timeout=timeout_s)
    with _asking(timeout_s):
        entries = json.loads(_answer(ask, progress or Progress(), named=True).content)
        lines = (entries[0][form] or "").splitlines() if entries != [] else []
    if not ades:
        lines = [line[start : start + _WIDTH] for line in lines for start in range(0, len(line), _WIDTH)]
    if not any(map(str.strip, lines)):
        raise KilinkError(f"the Minor Planet Center has no observations of {quoted(identifier)}")
    return [printable(line.expandtabs()) for line in lines if line.strip()]


def fetch_stations(timeout_s: float, progress: Progress) -> list[Station]:
    from astroquery.mpc import MPCClass  # slow to import

    client = MPCClass()
    client.TIMEOUT = timeout_s
    with _asking(timeout_s):  # `get_observatory_codes` would parse an error page as if it were the answer
        page = _answer(lambda: client.get_observatory_codes_async(cache=False), progress).content
    listing = found[0] if (found := re.search(rb"(?is)<pre.*</pre>", page)) else page
    stations = list(stations_in(iter([listing]), "the Minor Planet Center's list").values())
    if all(station.longitude_deg is None for station in stations):
        raise KilinkError("the Minor Planet Center's reply is no list of stations; try again later")
    return stations


def fetch_catalogue(timeout_s: float, progress: Progress, compressed: bool) -> Iterator[bytes]:
    """MPCORB.DAT in blocks, as gzip or as text. Raises KilinkError unless all of it arrives intact."""
    inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)
    ask = partial(requests.get, CATALOGUE_URL, stream=True, timeout=timeout_s)
    with _asking(timeout_s), _answer(ask, progress) as reply:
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
