"""The options that hold for every update of a store."""

import hashlib
from collections.abc import Collection
from dataclasses import replace
from os.path import abspath
from typing import Any

import orjson

from kilink.astrometry.options import ReadOptions
from kilink.errors import KilinkError
from kilink.settings import Settings
from kilink.store.database import Database

_FLAGS = {"max_gap_days": "--max-gap", "unbound": "--unbound", "chains": "--chains"}


def _stored(database: Database) -> dict[str, Any]:
    return {name: orjson.loads(value) for name, value in database.execute("SELECT * FROM options")}


def _conflict(flag: str, then: object, now: object) -> KilinkError:
    then, now = ("not given" if value is None or value is False else value for value in (then, now))
    return KilinkError(
        f"{flag} conflicts with the store: it was {then} and is now {'given' if now is True else now}. "
        "Leave the option out, or start another store"
    )


def _digest(path: str | None) -> str | None:
    if path is None:
        return None
    try:
        with open(path, "rb") as kernel:
            return hashlib.file_digest(kernel, "sha256").hexdigest()
    except OSError as error:
        raise KilinkError(f"cannot read the ephemeris {path}: {error.strerror}; give --ephemeris") from error


def _settings_for(stored: dict[str, Any], settings: Settings, given: Collection[str]) -> Settings:
    for name, flag in _FLAGS.items():
        if name in given and getattr(settings, name) != stored[name]:
            raise _conflict(flag, stored[name], getattr(settings, name))
    ephemeris = settings.ephemeris or stored["ephemeris"]
    if _digest(ephemeris) != stored["ephemeris_sha256"]:
        raise _conflict("--ephemeris", stored["ephemeris"], f"{ephemeris}, with other content")
    return replace(settings, ephemeris=ephemeris, **{name: stored[name] for name in _FLAGS})


def _reading_for(database: Database, stored: dict[str, Any], reading: ReadOptions) -> ReadOptions:
    """A station that the store has not yet seen may be given its own error."""
    if reading.sigma not in (None, stored["sigma"]):
        raise _conflict("--sigma", stored["sigma"], reading.sigma)
    for station, sigma in reading.station_sigmas.items():
        then, query = (
            stored["station_sigmas"].get(station, stored["sigma"]),
            "SELECT 1 FROM tracklets WHERE station = ?",
        )
        if sigma != then and database.execute(query, (station,)).fetchone():
            raise _conflict(f"--sigma for {station}", then, sigma)
    sigmas = {**stored["station_sigmas"], **reading.station_sigmas}
    return replace(reading, sigma=stored["sigma"], station_sigmas=sigmas)


def agree_options(
    database: Database, settings: Settings, reading: ReadOptions, given: Collection[str]
) -> tuple[Settings, ReadOptions]:
    """The store's options stand for those that were left out. `given` names fields of the settings."""
    if settings.null_test:
        raise KilinkError("--null-test gives false links, which have no place in a store")
    if stored := _stored(database):
        settings, reading = _settings_for(stored, settings, given), _reading_for(database, stored, reading)
    values = {name: getattr(settings, name) for name in _FLAGS}
    values["ephemeris"] = settings.ephemeris and abspath(settings.ephemeris)
    values["ephemeris_sha256"] = stored["ephemeris_sha256"] if stored else _digest(settings.ephemeris)
    values |= {"sigma": reading.sigma, "station_sigmas": dict(reading.station_sigmas)}
    rows = ((name, orjson.dumps(value).decode()) for name, value in values.items())
    database.executemany("INSERT OR REPLACE INTO options VALUES (?, ?)", rows)
    return settings, replace(reading, keep_records=True)
