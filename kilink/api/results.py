"""Results, as the functions give them and take them back."""

import io
from collections.abc import Generator, Iterable, Iterator, Mapping, Sized
from contextlib import contextmanager
from typing import Any, Generic, Literal, NoReturn, TypeVar

import orjson

from kilink.api.arguments import items_of
from kilink.api.messages import public
from kilink.astrometry.formats.sources import Held, Source, byte_blocks, name_of, utf8_blocks
from kilink.astrometry.report import FileLog, ReadReport
from kilink.errors import KilinkError
from kilink.quantities import shown

Kind = Literal["pairs", "links", "identifications", "ephemeris"]
_Record = TypeVar("_Record")

RECORD_COLUMN = "record"
_KEYS: dict[Kind, set[str]] = {
    "pairs": {"a", "b", "verdict", "orbit"},
    "links": {"id", "tracklets", "orbit"},
    "identifications": {"tracklet", "object", "mpc_rules"},
    "ephemeris": {"name", "station", "mjd_utc", "region95"},
}


class Results(Iterator[_Record], Generic[_Record]):
    """Records, which are computed as they are asked for, and can be gone through once.

    Keep them with `list`, or with `kilink.to_table`.

    Examples
    --------
    >>> links = kilink.link("examples/itf.txt")
    >>> next(links)["id"]
    'L000001'
    """

    def __init__(self, kind: Kind, records: Iterable[_Record]) -> None:
        self.kind, self.is_spent = kind, False
        self._records: Generator[_Record] = (record for record in records)

    @public
    def __next__(self) -> _Record:
        try:
            return next(self._records)
        except BaseException:
            self.is_spent = True
            raise

    def __getitem__(self, key: Any) -> NoReturn:
        raise KilinkError(
            "results come one by one; to index them, keep them with list() or kilink.to_table()"
        )

    def close(self) -> None:
        self.is_spent = True
        self._records.close()

    def __repr__(self) -> str:
        return f"<Results: {self.kind}, {'used up' if self.is_spent else 'for list() or kilink.to_table()'}>"


def kind_of(record: Any) -> Kind | None:
    is_record = isinstance(record, Mapping)
    return next((kind for kind, keys in _KEYS.items() if is_record and keys <= record.keys()), None)


def unwrapped(results: Any, name: str) -> Any:
    """The records in one record, in a table of `to_table` or in a row of one. Anything else is as it was."""
    if isinstance(results, Results) and results.is_spent:
        raise KilinkError(f"{name}: these results are used up; keep them with list(...) to use them twice")
    if kind_of(results):
        return [results]
    if isinstance(results, list | tuple | Iterator) and not isinstance(results, Results | io.IOBase):
        items = [own for item in results for own in _records_in(item, name)]
        return tuple(items) if isinstance(results, tuple) else items
    headings = getattr(results, "colnames", None) or getattr(
        results, "columns", getattr(results, "index", ())
    )
    if not callable(headings) and RECORD_COLUMN in list(map(str, headings)):
        cells = results[RECORD_COLUMN]
        records = [cells] if isinstance(cells, Mapping | str) else list(cells)
        if all(map(kind_of, records)):
            return records
    return results


def _records_in(item: Any, name: str) -> list[Any]:
    """Of one item of a list, which may be results itself. Anything else stays one item."""
    if isinstance(item, Mapping | str | tuple):
        return [item]
    own = unwrapped(item, name)
    are_records = isinstance(own, Results) or (isinstance(own, list) and own and all(map(kind_of, own)))
    return list(own) if are_records else [item]


def is_row(item: Any) -> bool:
    """A dict of one row or one orbit, as JSON has them, and not one of columns."""
    return isinstance(item, Mapping) and (
        any(isinstance(value, Mapping) for value in item.values())
        or all(
            isinstance(value, str | bytes)
            or not isinstance(value, Sized)
            or getattr(value, "shape", None) == ()
            for value in item.values()
        )
    )


def saved_records(file: Source) -> list[Any]:
    """From the JSON Lines of any command."""
    log, records = FileLog(ReadReport(), name_of(file), strict=True), []
    lines = b"".join(utf8_blocks(byte_blocks(file, log, lambda _: None), log)).splitlines()
    for number, line in enumerate(lines, 1):
        if line.strip()[:1] not in b"#":
            try:
                records.append(orjson.loads(line))
            except ValueError:
                records.append(None)
            if not kind_of(records[-1]):
                raise log.error("not a result as `--format jsonl` writes it", number)
    return records


def records_of(results: Any, name: str, *kinds: Kind) -> tuple[Kind | None, list[Any]]:
    """Their kind is None if there are none to tell it by. With `kinds`, it must be one of those."""
    wanted = f"the {' or '.join(kinds) or 'results'} that kilink gave"
    given = unwrapped(results, name)
    if isinstance(given, str | bytes | Mapping) or hasattr(given, "columns") or hasattr(given, "select"):
        hint = f"; a table needs its column {RECORD_COLUMN!r}" * hasattr(given, "columns")
        raise KilinkError(f"{name} must be {wanted}, not {shown(given)}{hint}")
    records = items_of(given, name, wanted)
    found = {kind_of(record) for record in records} | ({given.kind} if isinstance(given, Results) else set())
    if None in found:
        odd = next(record for record in records if not kind_of(record))
        raise KilinkError(f"{name} must be {wanted}, but one of them is {shown(odd)}")
    if len(found) > 1 or (kinds and not found <= {*kinds}):
        raise KilinkError(
            f"{name} must be {wanted}, all of one kind, not {' and '.join(sorted(map(str, found)))}"
        )
    return next(iter(found), None), records


@contextmanager
def whole_records() -> Iterator[None]:
    """Around what reads records that the caller may have changed."""
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise KilinkError(f"a record is not as kilink gave it ({type(error).__name__}: {error})") from error


def json_line(record: Any) -> bytes:
    try:
        return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)
    except TypeError as error:
        raise KilinkError(f"a record holds what JSON cannot: {error}") from None


def held_records(records: Iterable[Any], name: str) -> Held:
    """As the JSON Lines that a command would have saved."""
    return Held(f"<{name}>", b"".join(map(json_line, records)))
