"""Records as typed columns with units, of which Parquet files and QTables are made."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, get_args, get_type_hints, is_typeddict

import pyarrow as pa

from kilink.reports.layout import Columns

Path = tuple[Any, ...]  # keys, places in a list, or a function of what they lead to

_TEXT = (
    "id name station a b a_station b_station verdict reason_code p9_outcome p18_outcome gcd_outcome tracklet "
    "designation packed second_designation code file cause text link detection change"
)
_COUNTS = (
    "observations a_observations b_observations other_orbits gcd_degree nights dof sample night degree "
    "outliers line row"
)
_TEXT_LISTS = (
    "tracklets stations detections a_detections b_detections mpc_rules_missed same_object_as former_ids"
)
_TYPES = {
    name: kind
    for names, kind in (
        (_TEXT, pa.string()),
        (_COUNTS, pa.int64()),
        ("close_rival perturbed mpc_rules_met used spare", pa.bool_()),
        (_TEXT_LISTS, pa.list_(pa.string())),
        ("mjds_utc p9_roots p18_roots gcd_roots", pa.list_(pa.float64())),
        ("set_aside", pa.list_(pa.int64())),
    )
    for name in names.split()
}  # any other column holds real numbers
_UNITS = {
    r"_au$|_roots$": "AU",
    r"_au_day2$": "AU / d2",
    r"_deg$": "deg",
    r"_deg2$": "deg2",
    r"_deg_day$": "deg / d",
    r"_arcsec$": "arcsec",
    r"_days$|mjds?_(utc|tdb)$": "d",
    r"_hours$": "h",
    r"_seconds$": "s",
    r"magnitude": "mag",
}
# The headings that do not spell the way to their values.
_PATHS: dict[str, Path] = {
    **{name: (name, "name") for name in ("a", "b", "tracklet", "tracklets")},
    **{f"a{k}_au_day2": ("orbit", "state", 5 + k) for k in (1, 2, 3)},
    "stations": ("tracklets", "station"),
    "mjds_utc": ("tracklets", "mjd_utc"),
    "other_orbits": ("other_orbits", len),
    "detections": ("tracklets", lambda members: [own for m in members for own in m.get("detections", ())]),
}
_UNNAMED_PARTS = ("orbit", "tracklet", "object")  # their fields need no prefix


def schema_of(headings: Iterable[str]) -> pa.Schema:
    return pa.schema(
        pa.field(
            name, _TYPES.get(name, pa.float64()), metadata={"unit": unit} if (unit := unit_of(name)) else None
        )
        for name in headings
    )


def typed_table(columns: Columns, records: Sequence[Any]) -> pa.Table:
    """A missing number is null, and missing text or a missing list is empty."""
    rows = [row for record in records for row in columns.rows_of(record)] if columns.rows_of else records
    found: dict[Path, Sequence[Any]] = {(): rows}
    schema, arrays = schema_of(columns.headings), []
    for field in schema:
        path = _path(columns.record, field.name) if columns.record else (field.name,)
        for k, step in enumerate(path):
            if path[: k + 1] not in found:
                found[path[: k + 1]] = _stepped(found[path[:k]], step)
        arrays.append(_array(found[path], field.type))
    return pa.table(arrays, schema=schema)


def unit_of(heading: str) -> str:
    """As astropy spells it. Empty for a pure number."""
    name = re.sub(r"_(low|high)95$", "", heading)
    return next((unit for pattern, unit in _UNITS.items() if re.search(pattern, name)), "")


@cache
def _path(record: Any, heading: str) -> Path:
    if found := re.fullmatch(r"(.+)_(low|high)95", heading):
        return "orbit", "interval95", found[1], int(found[2] == "high")
    path = _PATHS.get(heading) or _spelled_path(record, re.sub(r"^p_", "classes_", heading))
    assert path, heading
    return path


def _spelled_path(record: Any, heading: str) -> Path:
    fields = get_type_hints(record)
    if heading in fields:
        return (heading,)
    for key, kind in fields.items():
        part = next(filter(is_typeddict, (kind, *get_args(kind))), None)
        may_hold = part and (key in _UNNAMED_PARTS or heading.startswith(f"{key}_"))
        if may_hold and (rest := _spelled_path(part, heading.removeprefix(f"{key}_"))):
            return key, *rest
    return ()


def _stepped(values: Sequence[Any], step: Any) -> list[Any]:
    if isinstance(step, int):
        return [own[step] if own and step < len(own) else None for own in values]
    if callable(step):
        return list(map(step, values))
    if values and isinstance(values[0], list):
        return [[item[step] for item in own] for own in values]
    return [own.get(step) if own else None for own in values]


def _array(values: Sequence[Any], kind: pa.DataType) -> pa.Array:
    if kind == pa.list_(pa.string()):  # a detection's id may be its row's number
        values = [list(map(str, own)) if own else () for own in values]
    array = pa.array(values, kind)
    return array.fill_null("") if kind == pa.string() else array
