"""Reads the header of an ADES submission: who observed, where and with what, in the lines of a PSV file."""

import os
import re
from typing import NamedTuple

from kilink.astrometry.formats.sources import byte_blocks, line_blocks, name_of, utf8_blocks
from kilink.astrometry.report import FileLog, ReadReport
from kilink.text import quoted

# The keywords of each group. A submission needs what is starred; a plus marks what may be repeated.
_SCHEMA = {
    "observatory*": "mpcCode* name",
    "submitter*": "name* institution",
    "observers": "name*+",
    "measurers*": "name*+",
    "telescope*": "name design* aperture* detector* fRatio filter arraySize pixelScale",
    "software": "astrometry fitOrder photometry objectDetection",
    "coinvestigators": "name*+",
    "collaborators": "name*+",
    "fundingSource": "",
    "comment": "line*+",
}
_KEYWORDS = {
    group.rstrip("*"): {key.rstrip("*+"): key for key in keys.split()} for group, keys in _SCHEMA.items()
}
_TEXT = r"[^|]{1,100}", "1 to 100 characters with no |"
_FORMS = {
    "mpcCode": (r"\w{3,4}", "a station code"),
    **dict.fromkeys(
        ("aperture", "fRatio", "pixelScale"),
        (r"(?=.{1,6}$)(?=.*[1-9])(0|[1-9]\d{0,4})(\.\d*)?", "a positive number of up to 6 characters"),
    ),
    **dict.fromkeys(
        ("design", "detector", "filter", "arraySize", "fitOrder"),
        (r"[^|]{1,25}", "1 to 25 characters with no |"),
    ),
}


class Group(NamedTuple):
    name: str
    text: str
    items: list[tuple[str, str]]


class Context(NamedTuple):
    station: str
    groups: list[Group]


def read_context(path: str | os.PathLike[str]) -> Context:
    """The `#` and `!` lines at the top of a file, which may be an earlier submission."""
    log, groups = FileLog(ReadReport(), name_of(path), strict=True), dict[str, Group]()
    first_line, block = next(
        line_blocks(utf8_blocks(byte_blocks(path, log, lambda _: None), log), log), (1, b"")
    )
    for number, line in enumerate(map(str.strip, block.decode().split("\n")), first_line):
        if not line or re.match(r"#\s*version\s*=", line):
            continue
        if line[0] not in "#!":
            break
        key, text = [*line[1:].split(None, 1), "", ""][:2]
        if problem := _add(groups, line[0] == "#", key, text):
            raise log.error(f"{problem}\n  {quoted(line)}", number)
    missing = [f"# {name[:-1]}" for name in _SCHEMA if name.endswith("*") and name[:-1] not in groups]
    for group in groups.values():
        wanted = [key for key, marked in _KEYWORDS[group.name].items() if "*" in marked]
        missing += [f"! {key} under # {group.name}" for key in wanted if key not in dict(group.items)]
    if missing:
        raise log.error(f"an ADES header also needs {', '.join(missing)}")
    return Context(dict(groups["observatory"].items)["mpcCode"], list(groups.values()))


def _add(groups: dict[str, Group], is_group: bool, key: str, text: str) -> str:
    """Returns what is wrong with the line, if anything."""
    group = next(reversed(groups.values()), None)
    allowed = _KEYWORDS if is_group else _KEYWORDS[group.name] if group else {}
    if key not in allowed:
        return f"an ADES header allows here only: {', '.join(allowed) or 'a line that starts with #'}"
    if is_group and _KEYWORDS[key] and text:
        return f"the values of {key} belong on the lines below it, which start with !"
    pattern, form = _FORMS.get(key, _TEXT)
    if not (is_group and _KEYWORDS[key]) and not (
        re.fullmatch(pattern, text, re.ASCII) and text.isprintable()
    ):
        return f"{key} must be {form}"
    if is_group or group is None:
        is_repeated, groups[key] = key in groups, Group(key, text, [])
    else:
        is_repeated = key in dict(group.items) and "+" not in _KEYWORDS[group.name][key]
        group.items.append((key, text))
    return f"{key} appears twice" * is_repeated
